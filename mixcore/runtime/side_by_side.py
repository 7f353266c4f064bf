"""Running one plan for each number of components, with their stages merged."""

from mixcore.runtime.contract import Answer, Plan, Shard, Stage
from mixcore.runtime.packets import Packet


def side_by_side(
    plans: dict[int, Plan[Answer]], span: tuple[float, float]
) -> Plan[dict[int, Answer]]:
    """Run the plans with their stages merged, and return each one's answer under its key.

    Each shard is marked with its candidate, so that a worker narrows the problem to it.
    """
    answers: dict[int, Answer] = {}
    replies: dict[int, list[Packet] | None] = dict.fromkeys(plans)
    while True:
        stages = {}
        for k, outputs in replies.items():
            try:
                stages[k] = next(plans[k]) if outputs is None else plans[k].send(outputs)
            except StopIteration as finished:
                answers[k] = finished.value
        if not stages:
            return dict(sorted(answers.items()))
        shards = [
            Shard(shard.task, shard.state | {"candidate": k}, {"components": k} | shard.covers)
            for k, stage in stages.items()
            for shard in stage.shards
        ]
        done = (
            (len(answers) + sum(stage.progress[end] for stage in stages.values())) / len(plans)
            for end in (0, 1)
        )
        before, after = (span[0] + (span[1] - span[0]) * share for share in done)
        name = " and ".join(sorted({stage.name for stage in stages.values()}))
        merged = iter((yield Stage(name, shards, (before, after))))
        replies = {k: [next(merged) for _ in stage.shards] for k, stage in stages.items()}
