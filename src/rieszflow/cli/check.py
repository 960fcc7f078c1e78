"""`rieszflow-check`: small cases on each GPU beside the CPU, in a table for a bug report."""

import argparse
import sys

from rieszflow.cli.exit_status import FAILED, exit_status


def main() -> None:
    description = "Run small cases on each GPU, and compare them with the CPU."
    argparse.ArgumentParser("rieszflow-check", description=description).parse_args()
    sys.exit(exit_status(_check))


def _check() -> int:
    from rieszflow.cli.device_cases import compared, machine

    print(machine(), f"\n{'case':22}{'device':8}{'difference':>11}{'allowed':>9}{'seconds':>9}")
    status = 0
    for line in compared():
        verdict = line.error or ("ok" if line.difference <= line.allowed else "DIFFERS")
        numbers = f"{line.difference:11.1e}{line.allowed:9.0e}{line.seconds:9.1f}"
        print(f"{line.case:22}{line.device:8}{numbers}  {verdict}", flush=True)
        status = status if verdict == "ok" else FAILED
    return status
