"""Latency and footprint beside the alternatives, and the ratios that the project holds itself to."""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.footprint import Stream, measure_footprint, records_a_second, whole_paths
from benchmarks.latency import in_turns, routes_of
from benchmarks.results import FOLDER, held_against, print_targets, write_results
from benchmarks.shapes import PRESETS, SHAPES, history_of, make_subject, stream_lines
from mpn_edge.display.progress import say
from mpn_edge.display.text_table import text_table
from mpn_edge.evaluation.evaluate import without_nan

Cases = dict[str, dict[str, Any]]


def measure(shapes: list[str], folder: Path) -> tuple[Cases, dict[str, Any]]:
    cases: Cases = {}
    streams, routes = {}, {}
    for shape in shapes:
        history = history_of(shape)
        lines = stream_lines(history)
        for preset in PRESETS:
            say(case := f"{shape}, {preset}")
            (own := folder / str(len(cases))).mkdir()
            subject = make_subject(history, preset, own)
            sizes = {precision: path.stat().st_size / 1000 for precision, path in subject.files.items()}
            cases[case], streams[case] = (
                {"us": {}, "file_kb": sizes},
                Stream(subject.files["int8"], lines, history.window),
            )
            routes |= {(case, name): route for name, route in routes_of(subject, lines, own).items()}
    say("timing")
    for (case, name), times in in_turns(routes).items():
        cases[case]["us"][name] = times
    for case, times in whole_paths(streams).items():
        cases[case]["us"]["whole path"] = times
    for case, rate in records_a_second(streams, folder).items():
        cases[case]["records_a_second"] = rate
    first = streams.get(f"{SHAPES[0]}, {PRESETS[0]}")
    return cases, measure_footprint(first.model, first.lines, folder) if first else {}


def targets(cases: Cases, footprint: dict[str, Any]) -> list[dict[str, Any]]:
    found: list[tuple[str, float, str, float]] = []
    for preset, floor_limit in zip(PRESETS, (2, 1.5), strict=True):
        if case := cases.get(f"{SHAPES[0]}, {preset}"):
            us = {route: times["p50"] for route, times in case["us"].items()}
            ours = us["ours int8"]
            found += [
                (f"PyTorch + scikit-learn / ours, {preset}", us["pytorch + scikit-learn"] / ours, ">=", 25),
                (f"stock route / ours, {preset}", us["stock route"] / ours, ">=", 1.3),
                (f"ours / floor, {preset}", ours / us["floor int8"], "<=", floor_limit),
            ]
            if preset == "paper":  # the default model's step is held to its targets in `step`
                step = case["us"]["line to line"]
                found.append(("line to line / ours, paper", step["p50"] / ours, "<=", 3))
                found.append(("99th percentile / median of a step, paper", step["p99"] / step["p50"], "<=", 5))
        if case := cases.get(f"activity, {preset}"):
            sizes = case["file_kb"]
            found.append((f"int8 / fp32 file, activity, {preset}", sizes["int8"] / sizes["fp32"], "<=", 0.4))
    if footprint:
        (bare, run), plants = footprint["start"].values(), footprint["plants"]
        found += [
            ("start / import onnxruntime, time", run["ms"] / bare["ms"], "<=", 2),
            ("start / import onnxruntime, memory", run["mb"] / bare["mb"], "<=", 1.5),
            ("idle CPU, % of a core", footprint["idle_cpu_percent"], "<=", 0.5),
            ("MB for each further plant", (plants[100]["mb"] - plants[1]["mb"]) / 99, "<=", 1.5),
            (
                "CPU a record, 100 / 10 plants",
                plants[100]["cpu_us_per_record"] / plants[10]["cpu_us_per_record"],
                "<=",
                1.5,
            ),
        ]
    return [held_against(*each) for each in found]


def plot(cases: Cases, path: Path) -> None:
    figure = Figure(figsize=(11, 0.6 + 1.5 * len(cases)), layout="constrained")
    panels = figure.subplots(len(cases) // len(PRESETS), len(PRESETS), sharex=True, sharey=True, squeeze=False)
    for axes, (title, case) in zip(panels.ravel(), cases.items(), strict=True):
        p50, p99 = np.array([[times["p50"], times["p99"]] for times in case["us"].values()]).T
        colours = ["tab:blue" if route.startswith("ours") else "silver" for route in case["us"]]
        axes.barh(list(case["us"]), p50, xerr=[0 * p50, p99 - p50], color=colours, log=True)
        axes.set_title(title)
    panels[0, 0].invert_yaxis()
    figure.supxlabel("µs for one window: median, with a line to the 99th percentile")
    figure.savefig(path, dpi=110)


def print_tables(cases: Cases, footprint: dict[str, Any], held_to: list[dict[str, Any]]) -> None:
    routes = next(iter(cases.values()))["us"]
    rows = [
        [route, *("{p50:.0f} / {p99:.0f}".format(**case["us"][route]) for case in cases.values())] for route in routes
    ]
    rows.append(["records a second", *(f"{case['records_a_second']:,.0f}" for case in cases.values())])
    rows.append(["file, fp32 / int8 kB", *("{fp32:.0f} / {int8:.0f}".format(**c["file_kb"]) for c in cases.values())])
    print(*text_table(["µs, p50 / p99", *cases], rows), "", sep="\n")
    for name, figures in footprint.items():
        print(f"{name}: {without_nan(figures)}")
    print_targets(held_to)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shape", action="append", choices=SHAPES, help="default: all")
    with tempfile.TemporaryDirectory() as folder:
        cases, footprint = measure(parser.parse_args().shape or list(SHAPES), Path(folder))
    held_to = targets(cases, footprint)
    print_tables(cases, footprint, held_to)
    write_results("speed", {"cases": cases, "footprint": footprint, "targets": held_to})
    plot(cases, FOLDER / "speed.png")


if __name__ == "__main__":
    main()
