"""Talking to the service as its page does."""

from helpers import wait_for


def upload(client, study, *without):
    """Post a study with the other files of its folder, except those named."""
    others = [path for path in study.parent.iterdir() if path.suffix != ".toml"]
    paths = [path for path in (study, *others) if path.name not in without]
    files = [("files", (path.name, path.read_bytes())) for path in paths]
    return client.post("/api/studies", files=files)


def start(client, **request):
    """Queue a job, and give its URL."""
    response = client.post("/api/jobs", json=request)
    assert response.status_code == 202, response.text
    return f"/api/jobs/{response.json()['id']}"


def ended(client, job_url):
    """Wait for a job to end, and give it as it then is."""
    wait_for(lambda: client.get(job_url).json()["status"] not in ("queued", "running"))
    return client.get(job_url).json()
