"""Routes for data sets: upload a file once, and fit it many times."""

import hashlib
import json
from typing import Annotated
from uuid import UUID

from fastapi import Depends, Form, Response, UploadFile

from mixcore.data import read_table
from mixcore.jobs import datasets
from mixcore.jobs.idempotency import Idempotency
from mixcore.spec.datasets import Dataset, DatasetPage
from mixcore.spec.tables import ReadLimits, ReadOptions

from .auth import Owner
from .backend import Backend, Service
from .errors import Refusal, documented
from .routing import BODY_ERRORS, IdempotencyKey, PageSize, PageToken, owners_router, parse_id

router = owners_router("/v1/datasets", "datasets")


class Upload(ReadOptions):
    file: UploadFile
    """CSV, TSV, plain columns of numbers, JSON, Parquet, xlsx, xls or ods."""


async def _own_dataset(dataset_id: str, backend: Service, owner_id: Owner) -> Dataset:
    dataset = await backend.query(datasets.find_dataset, owner_id, parse_id(dataset_id))
    if dataset is None:
        raise Refusal(404, "You have no such data set. GET /v1/datasets lists yours.")
    return dataset


OwnDataset = Annotated[Dataset, Depends(_own_dataset)]


def _fingerprint(name: str | None, options: ReadOptions, content: bytes) -> bytes:
    given = options.model_dump(include=set(ReadOptions.model_fields), exclude_none=True)
    digest = hashlib.sha256(json.dumps([name, given], sort_keys=True).encode())
    digest.update(content)
    return digest.digest()


def store_upload(
    backend: Backend, owner_id: int, file: UploadFile, options: ReadOptions, key: str | None = None
) -> Dataset:
    settings = backend.settings
    limits = ReadLimits(max_bytes=settings.max_dataset_bytes, max_rows=settings.max_dataset_rows)
    name = file.filename and file.filename[:255].encode(errors="replace").decode()
    content = file.file.read()
    idempotency = Idempotency(key, _fingerprint(name, options, content)) if key else None
    if earlier := backend.transact(datasets.earlier_dataset, owner_id, idempotency):
        return earlier
    table = read_table(content, options, limits)
    del content
    return backend.transact(
        datasets.store_dataset,
        owner_id,
        name,
        table,
        idempotency=idempotency,
        max_stored_bytes=backend.storage_quota(owner_id),
    )


@router.post("", status_code=201, responses=documented(*BODY_ERRORS))
async def upload_dataset(
    form: Annotated[Upload, Form(media_type="multipart/form-data")],
    response: Response,
    backend: Service,
    owner_id: Owner,
    idempotency_key: IdempotencyKey = None,
) -> Dataset:
    """Read a file and keep its numbers, and text that may be levels or name subsets.

    The reply says how it was read.
    """
    dataset = await backend.compute(
        owner_id,
        lambda: store_upload(backend, owner_id, form.file, form, idempotency_key),
        "intake",
    )
    response.headers["Location"] = f"{backend.settings.path_prefix}{router.prefix}/{dataset.id}"
    return dataset


@router.get("")
async def list_datasets(
    backend: Service, owner_id: Owner, page_size: PageSize = 50, page_token: PageToken = None
) -> DatasetPage:
    """Your data sets, newest first."""
    return await backend.query(datasets.list_datasets, owner_id, page_size, page_token)


@router.get("/{dataset_id}", responses=documented(404))
async def get_dataset(dataset: OwnDataset) -> Dataset:
    return dataset


@router.delete("/{dataset_id}", status_code=204, responses=documented(404))
async def delete_dataset(dataset: OwnDataset, backend: Service) -> None:
    """Remove a data set. Jobs that were given it keep their own copy."""
    await backend.query(datasets.remove_dataset, UUID(dataset.id))
