"""Client credentials with a JWT access token: authserver beside oidc-provider, one core each.

Prints a Markdown table. docs/performance.md describes the method.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import click
from load import ALGORITHMS, Round, run_round
from machine import BenchmarkError, pss_mib, require_programs, two_cores
from servers import authserver, oidc_provider

_COLUMNS = ("Algorithm", "Server", "Tokens/s", "Range", "Ratio", "p99 (ms)", "PSS (MiB)")
_SECONDS = click.IntRange(1, 300)


@dataclass(frozen=True)
class Measurement:
    server: str
    rounds: Sequence[Round]
    pss_mib: float

    @property
    def rates(self) -> list[float]:
        return [each.per_second for each in self.rounds]


def measure(alg: str, rounds: int, seconds: int, warm_up: int) -> list[Measurement]:
    """Ours, and then the peer's."""
    server_core, load_core = two_cores()
    with (
        TemporaryDirectory(prefix="authserver-benchmark-") as folder,
        authserver(alg, server_core, Path(folder)) as ours,
        oidc_provider(alg, server_core, Path(folder)) as peer,
    ):
        servers = [ours, peer]
        results: dict[str, list[Round]] = {server.name: [] for server in servers}
        memory: dict[str, float] = {}
        for server in servers:
            run_round(server, alg, load_core, warm_up)
        for number in range(1, rounds + 1):
            for server in servers:
                result = run_round(server, alg, load_core, seconds)
                results[server.name].append(result)
                memory[server.name] = pss_mib(server.pid)
                progress = f"{alg} round {number}: {server.name} {result.per_second:,.0f}/s"
                click.echo(progress, err=True)
            servers.reverse()  # so that a drift in the machine's speed favours neither
        return [Measurement(name, results[name], memory[name]) for name in results]


def rows(alg: str, ours: Measurement, peer: Measurement) -> Iterator[Sequence[str]]:
    for measured in (ours, peer):
        yield (
            alg,
            measured.server,
            f"{median(measured.rates):,.0f}",
            f"{min(measured.rates):,.0f} to {max(measured.rates):,.0f}",
            f"{median(measured.rates) / median(peer.rates):.2f}",
            f"{median(each.p99_ms for each in measured.rounds):.1f}",
            f"{measured.pss_mib:.0f}",
        )


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--rounds", type=click.IntRange(1, 100), default=5, help="For each server.")
@click.option("--seconds", type=_SECONDS, default=5, help="The length of a round.")
@click.option("--warm-up", type=_SECONDS, default=10, help="Seconds of load that are not counted.")
def main(rounds: int, seconds: int, warm_up: int) -> None:
    table: list[Sequence[str]] = [_COLUMNS, ["---"] * len(_COLUMNS)]
    try:
        require_programs()
        for alg in ALGORITHMS:
            table.extend(rows(alg, *measure(alg, rounds, seconds, warm_up)))
    except BenchmarkError as error:
        raise click.ClickException(str(error)) from None
    for row in table:
        click.echo(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
