"""Job requests of several lengths, and what the library answers to them."""

import functools
import json

import mixcore
from mixcore.examples import GALAXIES
from tests.support.cases import three_normals


def galaxy_job(seed=1, **more):
    """A few hundredths of a second."""
    return {
        "data": {"values": list(GALAXIES)},
        "model": {"components": 3},
        "method": {"name": "gibbs", "warmup": 100, "draws": 200},
        "seed": seed,
    } | more


def long_job(seed=1, draws=2500, chains=4, warmup=100, **more):
    """A second or two of one core."""
    return {
        "data": {"values": three_normals(40_000).round(4).tolist()},
        "model": {"components": 3},
        "method": {"name": "gibbs", "chains": chains, "warmup": warmup, "draws": draws},
        "shards": chains,
        "seed": seed,
    } | more


def endless_job(**more):
    """Minutes long: a test cancels it."""
    return long_job(warmup=1_000_000, **more)


def galaxies_by_site(sites=2):
    """A CSV file that deals the galaxies out among some sites."""
    rows = (f"site {at % sites},{value}\n" for at, value in enumerate(GALAXIES))
    return "".join(["site,speed\n", *rows]).encode()


def job_by(user, sites=2, **more):
    """A quick fit for each site. It uploads their data set."""
    dataset = user.upload(galaxies_by_site(sites))
    return galaxy_job(data={"dataset": dataset["id"], "by": "site"}, **more)


def library_result(request):
    """The result of an undisturbed run in this process, as JSON."""
    return _library_result(json.dumps(request))


@functools.cache
def _library_result(text):
    settings = json.loads(text)
    data = settings.pop("data")
    settings.pop("labels", None)
    return json.loads(mixcore.fit(data.pop("values"), **data, **settings).result.model_dump_json())
