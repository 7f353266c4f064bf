"""The first fit that `mixcore serve --example` shows."""

import os

import httpx

from mixcore.examples import GALAXIES


def show_example(url: str) -> None:
    print(f"\nFitting three normals to the velocities of {len(GALAXIES)} galaxies, over HTTP.")
    print("The first fit on a machine also compiles its kernels.", flush=True)
    request = {
        "data": {"values": GALAXIES},
        "model": {"components": 3},
        "method": {"name": "gibbs"},
        "seed": 1,
        "labels": {"example": "galaxies"},
    }
    headers = {"Prefer": "wait=300"}
    if key := os.environ.get("MIXCORE_API_KEY"):
        headers["Authorization"] = f"Bearer {key}"
    with httpx.Client(base_url=url, headers=headers, timeout=None, trust_env=False) as client:
        reply = client.post("/v1/jobs", json=request)
        if reply.is_success:
            reply = client.get(f"{reply.headers['Location']}/result")
    if not reply.is_success:
        print(f"The example was not fitted. {reply.json()['detail']}\n")
        return
    print(f"\n{'weight':>10}{'mean':>10}{'variance':>10}")
    for component in reply.json()["components"]:
        print(
            "".join(f"{component[name]['mean']:10.3f}" for name in ("weight", "mean", "variance"))
        )
    print(f"\nThe whole result: {reply.url}\n")
