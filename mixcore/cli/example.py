"""The first fit that `mixcore serve --example` shows."""

from mixcore.examples import GALAXIES
from mixcore.interface.client import Client
from mixcore.spec.errors import InputError, ServiceError


def show_example(url: str) -> None:
    print(f"\nFitting three normals to the velocities of {len(GALAXIES)} galaxies, over HTTP.")
    print("The first fit on a machine also compiles its kernels.", flush=True)
    try:
        with Client(url) as client:
            fitted = client.fit(
                GALAXIES, components=3, method="gibbs", seed=1, labels={"example": "galaxies"}
            )
    except (InputError, ServiceError) as error:
        print(f"The example was not fitted: {error}\n")
    else:
        print(f"\n{fitted}\n\nIts report: {url}/jobs/{fitted.job_id}\n")
