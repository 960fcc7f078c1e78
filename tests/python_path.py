import os


def with_folder(folder):
    """PYTHONPATH for a child process, with `folder` in front of what it has already."""
    return os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
