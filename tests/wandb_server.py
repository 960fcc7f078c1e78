"""A stand-in for W&B's server on 127.0.0.1, which keeps what it is sent."""

import base64
import gzip
import http.server
import json
import threading
from collections import defaultdict

import yaml

KEY = "a" * 40
_POLL_SECONDS = 0.02  # `shutdown` waits for as long.


class WandbServer(http.server.ThreadingHTTPServer):
    """Answers with `status` where that is set, and with 401 to any key but `KEY`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url, self.status, self.requests = f"http://127.0.0.1:{self.server_port}", 200, 0
        self.runs = defaultdict(lambda: {"history": {}, "files": {}, "exit": None, "summary": "{}"})
        threading.Thread(target=self.serve_forever, args=[_POLL_SECONDS], daemon=True).start()

    def history(self, run_id):
        return [json.loads(line) for _, line in sorted(self.runs[run_id]["history"].items())]

    def graphql(self, query, variables):
        if "upsertBucket" in query:
            run = self.runs[variables.get("name") or variables["id"]]
            run.update({key: value for key, value in variables.items() if value is not None})
            project = {"name": run["project"], "entity": {"name": "team"}}
            bucket = {"id": run["name"], "name": run["name"], "project": project}
            return {"upsertBucket": {"bucket": bucket, "inserted": True}}
        if "createRunFiles" in query:
            files = [
                {"name": name, "uploadUrl": f"{self.url}/upload/{variables['run']}/{name}"}
                for name in variables["files"]
            ]
            return {"createRunFiles": {"runID": "", "uploadHeaders": [], "files": files}}
        if "upsertSweep" in query:
            self.sweep, self.has_trial = variables["config"], True
            project = {
                "id": "1",
                "name": variables["projectName"],
                "entity": {"id": "1", "name": "team"},
            }
            return {
                "upsertSweep": {
                    "sweep": {"name": "grid", "project": project},
                    "configValidationWarnings": [],
                }
            }
        if "sweep(sweepName" in query:
            return {
                "project": {
                    "sweep": {
                        "id": "1",
                        "name": "grid",
                        "config": self.sweep,
                        "runs": {"edges": []},
                    }
                }
            }
        if "createAgent" in query:
            return {"createAgent": {"agent": {"id": "agent"}}}
        if "agentHeartbeat" in query:
            return {
                "agentHeartbeat": {"agent": {"id": "agent"}, "commands": json.dumps(self._trials())}
            }
        if "RunResumeStatus" in query:
            return {"model": {"bucket": self._resume_status(variables["name"])}}
        return {"viewer": {"id": "1", "entity": "team", "username": "user", "flags": "{}"}}

    def stream(self, run_id, message):
        run, files = self.runs[run_id], message.get("files", {})
        if lines := files.get("wandb-history.jsonl"):
            run["history"].update(enumerate(lines["content"], lines["offset"]))
        if lines := files.get("wandb-summary.json"):
            run["summary"] = lines["content"][-1]
        if message.get("complete"):
            run["exit"] = message.get("exitcode", 0)
        return {"exitcode": None, "limits": {}}

    def _trials(self):
        """The first point of the sweep's grid, once."""
        grid, has_trial, self.has_trial = (
            yaml.safe_load(self.sweep)["parameters"],
            self.has_trial,
            False,
        )
        arguments = {key: {"value": own["values"][0]} for key, own in grid.items()}
        return [{"type": "run", "run_id": "trial", "args": arguments, "program": ""}] * has_trial

    def _resume_status(self, run_id):
        if run_id not in self.runs:
            return None
        run = self.runs[run_id]
        lines = [line for _, line in sorted(run["history"].items())]
        return {
            "id": run_id,
            "name": run_id,
            "config": "{}",
            "wandbConfig": '{"t": 1}',
            "historyLineCount": len(lines),
            "eventsLineCount": 0,
            "logLineCount": 0,
            "historyTail": json.dumps(lines[-1:]),
            "eventsTail": "[]",
            "summaryMetrics": run["summary"],
        }


class _Handler(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        body, server, parts = self._body(), self.server, self.path.split("/")
        credentials = base64.b64decode(self.headers.get("Authorization", "").removeprefix("Basic "))
        if server.status != 200 or not credentials.endswith(KEY.encode()):
            return self._answer({"errors": [{"message": "refused"}]}, max(server.status, 401))
        if parts[-1] == "graphql":
            request = json.loads(body)
            return self._answer(
                {"data": server.graphql(request["query"], request.get("variables"))}
            )
        return self._answer(
            server.stream(parts[-2], json.loads(body)) if parts[-1] == "file_stream" else {}
        )

    def do_PUT(self):
        _, _, run_id, name = self.path.split("/", 3)
        self.server.runs[run_id]["files"][name] = self._body()
        self._answer({}, self.server.status)

    def _body(self):
        self.server.requests += 1
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        return gzip.decompress(body) if self.headers.get("Content-Encoding") == "gzip" else body

    def _answer(self, content, status=200):
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(content).encode())

    def log_message(self, *arguments):
        pass
