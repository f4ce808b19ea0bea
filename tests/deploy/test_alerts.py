import pytest
import yaml

from streamconn.service._stalls import STALLED_AFTER_S
from tests.deploy.tools import DEPLOY, check, read

RULES = yaml.safe_load(read("prometheus/alerts.yml"))["groups"][0]["rules"]

# A value a minute: 20 harmless minutes, with a blip where one must not fire the alert, and then the fault.
CASES = {
    "Down": {'up{job="streamconn"}': "1x8 0 1x10 0x20"},
    "RigDisconnected": {"streamconn_rig_connected": "1x8 0 0 1x9 0x20"},
    "StreamSilent": {"streamconn_stream_silent_seconds": "0x10 30x9 60+60x20"},
    "RigStalled": {"streamconn_rig_stalled_seconds": "0x8 12 0x10 60+60x20"},
    "FallingBehind": {"streamconn_backlog_seconds": "1x8 40 1x10 20+5x20"},
    "MessagesLost": {"streamconn_messages_lost_total": "7x20 8+1x20"},
    "MessagesRejected": {'streamconn_messages_rejected_total{reason="frames"}': "0x8 1x11 2+9x20"},
    "SpikesDiscarded": {
        "streamconn_spikes_received_total": "0+1000x41",
        'streamconn_spikes_discarded_total{reason="artifact"}': "0+500x41",
        'streamconn_spikes_discarded_total{reason="late"}': "0+1x20 70+50x20",
    },
    "RefitFailing": {'streamconn_failing{stage="refit"}': "0x8 1 0x10 1x20"},
    "GraphFailing": {'streamconn_failing{stage="graph"}': "0x8 1 0x10 1x20"},
    "JournalFailing": {'streamconn_failing{stage="journal"}': "0x20 1x20"},
}


def test_promtool_accepts_the_configuration_and_its_rules():
    assert f"{len(RULES)} rules found" in check("promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml")


@pytest.mark.parametrize("alert", [rule["alert"] for rule in RULES])
def test_each_alert_fires_for_its_fault_alone(alert, tmp_path):
    def firing(query, minute, *alerts):
        samples = [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in alerts]
        return {"expr": f"max by (alertname) ({query})", "eval_time": f"{minute}m", "exp_samples": samples}

    series = CASES[alert.removeprefix("Streamconn")]
    test = {
        "interval": "1m",
        "input_series": [{"series": name, "values": values} for name, values in series.items()],
        "promql_expr_test": [
            firing('max_over_time(ALERTS{alertstate="firing"}[20m])', 20),
            firing('ALERTS{alertstate="firing"}', 40, alert),
        ],
    }
    suite = {"rule_files": [str(DEPLOY / "prometheus/alerts.yml")], "tests": [test]}
    (tmp_path / "suite.yml").write_text(yaml.safe_dump(suite), encoding="utf-8")
    assert "SUCCESS" in check("promtool", "test", "rules", tmp_path / "suite.yml")


def test_a_stall_raises_its_alert_within_a_minute():
    timing = yaml.safe_load(read("prometheus/prometheus.yml"))["global"]
    [rule] = [rule for rule in RULES if rule["alert"] == "StreamconnRigStalled"]
    assert float(rule["expr"].split()[-1]) == STALLED_AFTER_S
    delays = (timing["scrape_interval"], timing["evaluation_interval"], rule.get("for", "0s"))
    assert STALLED_AFTER_S + sum(int(delay.removesuffix("s")) for delay in delays) < 60


def test_the_manual_lists_every_alert():
    manual = read("../docs/deployment.md")
    assert [rule["alert"] for rule in RULES if f"| `{rule['alert']}` |" not in manual] == []
