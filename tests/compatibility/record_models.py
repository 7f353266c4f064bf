"""Recording what the first release lacks: the later models, groups and saved fits."""

from tests.compatibility import answers, models, stored, table
from tests.compatibility.release import ROOT, run_script
from tests.support.service import eventually

_SAVE_FITS = ROOT / "tests" / "compatibility" / "save_fits.py"
_GROUP_QUESTIONS = {"by-text": {"points": [10, 18]}, "by-number": {"points": [[10, "pro"]]}}


class ModelRecorder:
    """The data sets and jobs of one owner, and in `record` what is to be kept about them."""

    def __init__(self, user):
        self.user = user
        self.datasets = {name: user.upload(make(), name) for name, make in table.FILES.items()}
        self.record = {"key": user.key, "datasets": self.datasets}
        self._unfinished, self._begun = {}, None

    def _sent(self, request):
        """The request with its data set's id in place of the file's name."""
        if "dataset" not in (data := request["data"]):
            return request
        return request | {"data": data | {"dataset": self.datasets[data["dataset"]]["id"]}}

    def _finished(self, name, request):
        request = self._sent(request)
        job = self.user.wait(self.user.submit(request, headers={"Idempotency-Key": name}))
        assert job["status"] == "succeeded", (name, job["error"])
        return {"request": request, "job": job}

    def _outlines(self, request):
        """Of the results that a job would have. The job is not kept."""
        job = self.user.submit(self._sent(request))
        outlines = answers.outlines(self.user, job)
        self.user.client.delete(f"/v1/jobs/{job['id']}")
        return outlines

    def _check_families(self):
        model = self.user.get("/openapi.json")["components"]["schemas"]["ModelSpec"]
        offered = set(model["properties"]["family"]["anyOf"][0]["enum"])
        fitted = {
            each["job"]["request"]["model"]["family"] for each in self.record["jobs"].values()
        }
        assert fitted >= offered, f"add {offered - fitted} to models.py"

    def finish_grouped_jobs(self, fits_folder):
        """Each also leaves a saved fit, as a service sends one."""
        self.record["grouped"] = {}
        for name, request in models.GROUPED.items():
            each = self._finished(name, request) | {"questions": _GROUP_QUESTIONS[name]}
            each |= answers.grouped_answers(self.user, each["job"], each["questions"])
            self.record["grouped"][name] = each
            file = self.user.client.get(f"/v1/jobs/{each['job']['id']}/fit", params={"group": 0})
            (fits_folder / f"served-{name}.mixcore").write_bytes(file.raise_for_status().content)

    def save_fits(self, python, fits_folder, folder, importable):
        self.record["saved"] = run_script(python, [_SAVE_FITS, fits_folder], folder, importable)

    def finish_jobs(self):
        """Call it after `save_fits`, which chooses the rows to predict."""
        self.record["jobs"] = {}
        for name, request in models.MODELS.items():
            each, questions = self._finished(name, request), self.record["saved"][name]["questions"]
            each |= answers.served_answers(self.user, each["job"], questions)
            self.record["jobs"][name] = each
        self._check_families()
        self.record["exact"] = stored.exact_answers(self.user, models.EXACT)
        requests = models.QUEUED | {"interrupted": models.INTERRUPTED_GROUPS}
        self._unfinished = {name: self._outlines(request) for name, request in requests.items()}

    def begin_a_job_with_groups(self):
        self._begun = self.user.submit(self._sent(models.INTERRUPTED_GROUPS))
        shards = self.user.shards
        eventually(lambda: any(each["status"] == "succeeded" for each in shards(self._begun)))

    def queue_jobs(self):
        """Call it once no worker is left."""
        jobs = {name: self.user.submit(self._sent(each)) for name, each in models.QUEUED.items()}
        jobs["interrupted"] = self.user.status(self._begun)
        assert jobs["interrupted"]["status"] == "running"
        self.record["unfinished"] = {
            name: {"job": job, "outlines": self._unfinished[name]} for name, job in jobs.items()
        }
