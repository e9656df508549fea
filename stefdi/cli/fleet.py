"""`stefdi fleet`: the ground pipeline's commands."""

import json
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stefdi.cli.file_kinds import MODEL, NETWORK, writes
from stefdi.cli.monitor import Relation, Sensitivities, sensitivity_in
from stefdi.cli.options import (
    Channels,
    Files,
    Seed,
    Style,
    moment_in,
    names_in,
    number_in,
    pairs_in,
    reads_files,
)
from stefdi.cli.output import Format, progress, say, show_facts
from stefdi.errors import StefdiError, require
from stefdi.fleet import need
from stefdi.fleet.settings import Settings
from stefdi.support.files import check_links, write_bytes
from stefdi.support.installation import need_posix

if TYPE_CHECKING:
    from stefdi.fleet.kafka import Topic
    from stefdi.fleet.scoring import Job
    from stefdi.fleet.spark import Cluster
    from stefdi.telemetry.tables.table import ReadOptions

app = typer.Typer(
    no_args_is_help=True, help="Score a fleet on the ground. Needs the extra `fleet`."
)


@app.callback()
def _check_system() -> None:
    need_posix("The fleet's pipeline")  # It locks its folder with flock.


def _text(help_text: str, *names: str, panel: str | None = None, metavar: str = "TEXT") -> Any:
    return typer.Option(*names, help=help_text, rich_help_panel=panel, metavar=metavar)


Output = Annotated[
    str | None, _text("Where the tables are: a folder, or s3://BUCKET/PREFIX.", "--output", "-o")
]
ModelName = Annotated[
    str | None, _text("A network, a .stef file or a shipped name. Default: fleet.", "--model", "-m")
]
Origin = Annotated[str | None, _text("A time at which a window starts. Default: 1970-01-01.")]
Period = Annotated[str | None, _text("Seconds between samples, if the model does not say.")]
Ssm = Annotated[str | None, _text("Take settings from this path in SSM Parameter Store.")]
Brokers = Annotated[
    str | None, _text("The brokers, as HOST:PORT, with commas between.", panel="Kafka")
]
TopicName = Annotated[
    str | None, _text("The topic of the readings, each of which is a JSON object.", panel="Kafka")
]
Kafka = Annotated[
    list[str] | None,
    _text("A librdkafka property, as for TLS or SASL.", panel="Kafka", metavar="NAME=VALUE"),
]
Retry = Annotated[
    str | None,
    _text("How long to retry a passing failure. Default: 300.", panel="Kafka", metavar="SECONDS"),
]
Master = Annotated[
    str | None, _text("Spark's master. Default: this machine's cores.", panel="Spark")
]
Spark = Annotated[list[str] | None, _text("A Spark setting.", panel="Spark", metavar="NAME=VALUE")]


def _instant(text: str, option: str) -> int:
    from stefdi.fleet.grid import instant_of

    return instant_of(moment_in(text, option))


def _job(
    settings: Settings,
    output: str | None,
    model: str | None,
    origin: str | None,
    period: str | None,
) -> "Job":
    from stefdi.fleet.loading import SHIPPED, load_scorer
    from stefdi.fleet.scoring import Job

    place, period = settings.needed("output", output), settings.get("period", period)
    check_links(place)
    return Job.of(
        load_scorer(settings.needed("model", model, SHIPPED)),
        place,
        _instant(settings.needed("origin", origin, "1970-01-01"), "--origin"),
        None if period is None else number_in(period, "--period"),
    )


def _topic(
    settings: Settings,
    brokers: str | None,
    topic: str | None,
    kafka: list[str] | None,
    retry: str | None,
) -> "Topic":
    need("confluent_kafka")
    from stefdi.fleet.kafka import RETRY_SECONDS, Topic

    seconds = number_in(settings.needed("retry", retry, str(RETRY_SECONDS)), "--retry")
    require(1 <= seconds <= 86_400, "--retry must be from 1 second to a day.")
    properties = settings.kafka(pairs_in(kafka, "--kafka"))
    name, hosts = settings.needed("topic", topic), settings.needed("brokers", brokers)
    return Topic(name, hosts, properties, seconds)


def _cluster(settings: Settings, master: str | None, spark: list[str] | None) -> "Cluster":
    need("pyspark")
    from stefdi.fleet.spark import Cluster

    return Cluster(settings.needed("master", master, "local[*]"), pairs_in(spark, "--spark"))


@app.command()
@reads_files
def score(
    files: Files,
    reading: "ReadOptions",
    output: Output = None,
    model: ModelName = None,
    origin: Origin = None,
    period: Period = None,
    ssm: Ssm = None,
    style: Style = Format.table,
) -> None:
    """Diagnose each device's windows in CSV or Parquet files, with no server."""
    from stefdi.fleet.local import score_files
    from stefdi.telemetry.tables.table import Notes

    job, notes = _job(Settings(ssm), output, model, origin, period), Notes()
    with progress() as report:
        summary = score_files(files, job, reading, notes, report)
    show_facts(summary, style)
    say(*notes, f"Wrote {job.store.location}.")


@app.command()
def batch(
    output: Output = None,
    since: Annotated[
        str | None,
        _text("The first time to score. Default: the start of yesterday, in UTC.", "--from"),
    ] = None,
    until: Annotated[
        str | None, _text("The time at which scoring ends. Default: a day after --from.")
    ] = None,
    model: ModelName = None,
    origin: Origin = None,
    period: Period = None,
    ssm: Ssm = None,
    brokers: Brokers = None,
    topic: TopicName = None,
    kafka: Kafka = None,
    retry: Retry = None,
    master: Master = None,
    spark: Spark = None,
    style: Style = Format.table,
) -> None:
    """On Spark, diagnose a Kafka topic's messages between two times."""
    settings = Settings(ssm)
    source = _topic(settings, brokers, topic, kafka, retry)
    cluster = _cluster(settings, master, spark)
    from stefdi.fleet.spark import run_batch
    from stefdi.telemetry.tables.table import Notes

    yesterday = (datetime.now(UTC) - timedelta(1)).date()
    first = _instant(since or str(yesterday), "--from")
    last = _instant(until, "--until") if until else first + 86_400 * 10**6
    require(first < last, "--from must come before --until.")
    job, notes = _job(settings, output, model, origin, period), Notes()
    summary = run_batch(source, job, cluster, first, last, notes)
    show_facts(summary, style)
    is_empty = not summary["readings"] + summary["rejects"]
    nothing = "Warning: the topic has no message in that time, so nothing was judged."
    say(*notes, nothing if is_empty else f"Wrote {job.store.location}.")


@app.command()
def stream(
    output: Output = None,
    checkpoint: Annotated[
        str | None, _text("The folder of Spark's checkpoint. Default: OUTPUT/checkpoint.")
    ] = None,
    since: Annotated[
        str | None, _text("Where a new checkpoint starts. Default: the first message.", "--from")
    ] = None,
    lateness: Annotated[
        float, typer.Option(min=0, max=1e7, help="Seconds that a window waits for its readings.")
    ] = 600,
    every: Annotated[int, typer.Option(min=1, help="Seconds between batches.")] = 60,
    messages: Annotated[
        int, typer.Option(min=1, help="The most messages in one batch.")
    ] = 2_000_000,
    once: Annotated[bool, typer.Option("--once", help="Stop at what the topic holds now.")] = False,
    skip_expired: Annotated[
        bool, typer.Option("--skip-expired", help="Go on past messages that expired unread.")
    ] = False,
    model: ModelName = None,
    origin: Origin = None,
    period: Period = None,
    ssm: Ssm = None,
    brokers: Brokers = None,
    topic: TopicName = None,
    kafka: Kafka = None,
    retry: Retry = None,
    master: Master = None,
    spark: Spark = None,
) -> None:
    """On Spark, follow a Kafka topic. It prints a line of JSON for each batch."""
    settings = Settings(ssm)
    source = _topic(settings, brokers, topic, kafka, retry)
    cluster = _cluster(settings, master, spark)
    from stefdi.fleet.spark import Pace, run_stream

    job = _job(settings, output, model, origin, period)
    usual = f"{job.store.root}/checkpoint" if job.store.is_local else None
    run_stream(
        source,
        job,
        cluster,
        Pace(lateness, every, messages, once, skip_expired),
        settings.needed("checkpoint", checkpoint, usual),
        _instant(since, "--from") if since else None,
        lambda facts: print(json.dumps(facts), flush=True),
        say,
    )


def _check_keeps_readings(topic: "Topic") -> None:
    """A message's key is its device, and a compacted topic keeps only the last for each key."""
    loss = "Kafka would keep only the last reading of each device"
    try:
        is_compacted = topic.is_compacted()
    except StefdiError as error:
        say(
            f"Warning: cannot tell whether the topic {topic.name!r} is compacted ({error}). If it "
            f"is, {loss}. The account may lack the topic's right DescribeConfigs."
        )
        return
    require(
        not is_compacted,
        f"The topic {topic.name!r} is compacted, so {loss}. Set its cleanup.policy to delete, or "
        "give --allow-compacted.",
    )


@app.command()
@reads_files
def publish(
    files: Files,
    reading: "ReadOptions",
    model: ModelName = None,
    ssm: Ssm = None,
    brokers: Brokers = None,
    topic: TopicName = None,
    kafka: Kafka = None,
    retry: Retry = None,
    style: Style = Format.table,
    allow_compacted: Annotated[
        bool, typer.Option("--allow-compacted", help="Do not check that the topic keeps readings.")
    ] = False,
) -> None:
    """Put the readings in files on a Kafka topic, in order of time, to try a pipeline."""
    from stefdi.fleet.grid import Grid
    from stefdi.fleet.loading import SHIPPED, load_scorer
    from stefdi.fleet.local import sorted_files
    from stefdi.fleet.messages import as_messages
    from stefdi.fleet.scorers import PERIOD, WINDOW
    from stefdi.telemetry.tables.table import Notes

    settings, notes = Settings(ssm), Notes()
    target = _topic(settings, brokers, topic, kafka, retry)
    scorer = load_scorer(settings.needed("model", model, SHIPPED))
    grid = Grid(scorer.window or WINDOW, scorer.period or PERIOD)
    target.reach()
    if not allow_compacted:
        _check_keeps_readings(target)
    with progress() as report, sorted_files(files, scorer, grid, reading, notes, report) as found:
        tiles = (tile.sort_by("instant") for tile in found[0].tiles())
        messages = (message for tile in tiles for message in as_messages(tile, scorer))
        count = target.publish(messages, notes.add)
    show_facts({"topic": target.name, "messages": count}, style)
    say(*notes)


class Method(StrEnum):
    network = "network"
    monitor = "monitor"


@app.command()
@writes(output=lambda given: MODEL if given["method"] == Method.monitor else NETWORK)
@reads_files
def train(
    files: Files,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The file to write: .onnx, or a monitor's .stef.")
    ],
    reading: "ReadOptions",
    method: Annotated[
        Method, typer.Option(help="A network needs labels, and a monitor only healthy history.")
    ] = Method.network,
    healthy: Annotated[str | None, typer.Option(help="The label that means no fault.")] = None,
    holdout: Annotated[
        float, typer.Option(help="The share of devices, or a monitor's rows, kept for scoring.")
    ] = 0.2,
    period: Annotated[
        float | None, typer.Option(help="Seconds between readings. Default: as in the files.")
    ] = None,
    window: Annotated[
        int | None,
        typer.Option(
            help="The readings in a network's window. Default: up to an hour's, and at least 4."
        ),
    ] = None,
    epochs: Annotated[
        int,
        typer.Option(
            min=1, max=1000, help="How many times a network's training passes over the data."
        ),
    ] = 8,
    channels: Channels = None,
    sensitivity: Sensitivities = None,
    relation: Relation = None,
    seed: Seed = 0,
    style: Style = Format.table,
) -> None:
    """Train a network on labelled readings, or a monitor on healthy ones, at any period."""
    from stefdi.methods.common.command import Request

    with progress() as report:
        chosen = names_in(channels), None
        request = Request(files, reading, window, chosen, healthy, holdout, seed, None, report)
        if method is Method.monitor:
            from stefdi.fleet.monitor_training import train_monitor

            trained = train_monitor(request, period, sensitivity_in(sensitivity), relation or ())
            data, facts, notes = bytes(trained.model), trained.summary, list(trained.warnings)
        else:
            require(
                not (channels or sensitivity or relation),
                "--channels, --sensitivity and --relation are for --method monitor.",
            )
            need("torch", "onnx", "pywt", "onnxruntime", extra="fleet-train")
            from stefdi.fleet.training import train_network

            data, facts, notes = train_network(request, period, epochs)
    write_bytes(output, data)
    show_facts(facts, style)
    say(*notes, f"Wrote {output}.")


@app.command()
def serve(
    folder: Annotated[
        str,
        typer.Argument(
            metavar="DIR", help="Where the tables are: a folder, or s3://BUCKET/PREFIX."
        ),
    ],
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port to listen on. 0 takes a free one.")
    ] = 8000,
) -> None:
    """A dashboard and a read-only JSON API over the diagnoses."""
    need("flask", "waitress")
    from stefdi.fleet import server
    from stefdi.fleet.store import Store

    check_links(folder)
    if not server.is_loopback(host):
        say("There is no login: anyone who can reach this address can read the fleet's state.")
    server.serve(Store(folder), host, port, lambda address: print(f"Serving {address}", flush=True))
