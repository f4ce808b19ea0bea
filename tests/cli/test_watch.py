from streamconn.cli._watch_text import StreamText

WELLS = [f"{row}{column}" for row in "ABCDEF" for column in range(1, 9)]
EDGES = {"n_excitatory": 12, "n_inhibitory": 3, "ei_ratio": 4.0, "swi": None}
ACTIVITY = {"mean_rate_hz": 2.5, "burst_rate_per_min": 7.0, "network_burst_rate_per_min": 0.0, "mean_sttc": 0.25}
ACTIVITY |= {"n_edges": 30, "swi": 1.5}


def summary(kind, end_s, well="all", cautions=()):
    names = {"stream": "rig", "well": well, "kind": kind, "start_s": 0.0, "end_s": end_s, "final": False}
    metrics = ACTIVITY if kind == "coactivity" else EDGES
    return names | {"n_spikes": 100, "n_active": 9, "metrics": metrics, "notes": ["A remark."], "cautions": cautions}


def lines(text, news, now=0.0):
    return [" ".join(line.split()) for line in text.lines(news, now)]


def test_one_well_leads_with_its_activity_and_a_number_never_stands_without_its_caution():
    text = StreamText("a")
    assert lines(text, [summary("graph", 60, cautions=["3 edges are doubtful."]), summary("coactivity", 60)]) == [
        "rig/all 0 to 60.0 s activity 9 active rate 2.50 Hz bursts 7.00/min network bursts 0.00/min synchrony 0.25"
        " 30 pairs SWI 1.50",
        "rig/all 0 to 60.0 s graph 9 active 12 excitatory 3 inhibitory E/I 4.00 SWI -",
        "! 3 edges are doubtful.",
    ]
    [line] = lines(text, [summary("graph", 65, cautions=["4 edges are doubtful."])])
    assert line.endswith("(cautions above)")


def test_a_plate_takes_a_line_for_each_window_and_a_table_for_each_refit():
    text = StreamText("a")
    assert len(lines(text, [summary("graph", 55, well) for well in WELLS])) > 48
    graphs = [summary("graph", 60, well, [f"{k} edges are doubtful."] * (k > 45)) for k, well in enumerate(WELLS)]
    assert lines(text, graphs[:20]) == []
    assert lines(text, graphs[20:]) == ["rig 0 to 60.0 s 48 of 48 wells active, 4,800 spikes"]
    assert lines(text, [summary("coactivity", 60, well) for well in WELLS]) == []
    table = lines(text, [summary("connectome", 60, well) for well in WELLS])
    assert [line.split()[0] for line in table[3:51]] == WELLS
    assert table[50] == "F8 9 2.50 7.00 0.00 0.25 30 1.50 12 3 4.00 - a 12 3 4.00 -"
    assert "a 46 edges are doubtful. (figures of F7)" in table
    assert lines(text, [], now=100) == []


def test_a_plate_does_not_wait_for_ever_for_a_well_or_show_one_that_is_gone():
    text = StreamText("a")
    lines(text, [summary("graph", 55, well) for well in ("all", "A", "B\x1b[2J")])
    text.set_wells(["A", "B\x1b[2J"])
    assert not [
        line
        for line in lines(text, [summary("coactivity", 60, "A"), summary("connectome", 55)], now=1)
        if "2.50" in line
    ]
    table = lines(text, [], now=12)
    assert [line.split()[:3] for line in table[3:5]] == [["A", "9", "2.50"], ["B\\x1b[2J", "9", "-"]]
