"""`--help`, grouped by topic."""

from fnmatch import fnmatch
from typing import Any

from typer.core import TyperCommand, TyperGroup

from streamconn.settings import Settings

COMMANDS = {
    "Try it": "demo simulate",
    "Stored recordings": "info analyze compare convert detect",
    "Live": "serve watch mark replay keys",
    "Check the methods": "validate",
}
# A flag stands under the first topic that names it. Other settings stand under the last, and the rest come first.
_TOPICS = {
    "Rigs": "connect protocol reorder-ms split-units",
    "Streaming": "bind speed loop stream",
    "Reading the input": "sample-rate layout time-unit variable good-only channels dtype header-bytes signal",
    "What to analyse": "start stop skip wells exclude min-rate-hz",
    "Windows": "window every refit-every max-lag",
    "Results and journal": "publish http record keep-hours",
    "Security": "token key allow rig-key server-key",
    "Computing": "jobs cluster threads",
    "The simulated culture": "neurons observed topology degree excitation inhibition noise surge stdp block-inhibition "
    "false-* flipped",
    "Bursts and synchrony": "*burst-* sttc-*",
    "Graph": "estimator threshold min-z keep-artefacts",
    "Graph, expert": "tspe-* fncch-* sigmas-* ddt-* density-* shuffle-*",
    "Connectome": "refit lasso-* mclrl-* glm-*",
    "All networks": "",
}
_FEW_OPTIONS = 8  # They are easier to read without headings.


class Commands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for topic, names in COMMANDS.items():
            with formatter.section(topic):
                formatter.write_dl(
                    [(f"{name:9}", self.commands[name].get_short_help_str(200)) for name in names.split()]
                )


class Command(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        parameters = self.get_params(ctx)
        sections: dict[str, list[tuple[str, str]]] = {topic: [] for topic in ("Arguments", "Options", *_TOPICS)}
        for parameter in parameters:
            if record := parameter.get_help_record(ctx):
                sections[_topic_of(parameter, len(parameters) > _FEW_OPTIONS)].append(record)
        for topic, records in sections.items():
            if records:
                with formatter.section(topic):
                    formatter.write_dl(records)


def _topic_of(parameter: Any, is_grouped: bool) -> str:
    if parameter.param_type_name == "argument":
        return "Arguments"
    if not is_grouped:
        return "Options"
    flag = parameter.opts[0].removeprefix("--")
    named = (topic for topic, patterns in _TOPICS.items() if any(fnmatch(flag, p) for p in patterns.split()))
    is_setting = parameter.name in Settings.__struct_fields__ and flag != "seed"
    return next(named, [*_TOPICS][-1] if is_setting else "Options")
