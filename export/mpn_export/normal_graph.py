"""The nodes that judge a window against what is normal. They follow `normal`, and read only the first of a batch."""

import numpy as np
from onnx import ModelProto, TensorProto

from mpn_export.builder import GraphBuilder, Shape, whole_numbers
from mpn_export.normal import LEAST_WEIGHT, MOST_SCALED, REACH, TINY, VIEWS, ColumnGroup, Normal, Smoother, fading
from mpn_runtime.arrays import Array
from mpn_runtime.features.layout import Layout
from mpn_runtime.model.card import ModelCard

_FLOAT = TensorProto.FLOAT
_PREFIX, _ENDS = "u", ("past", "unusual", "expected", "deviation")


def with_normal(model: ModelProto | None, normal: Normal, card: ModelCard) -> ModelProto:
    """The graph of the faults, if there is one, with the outputs `unusual`, `expected` and `deviation`."""
    own = _graph_of(normal, card)
    if model:
        kept, own = own.graph, ModelProto()
        own.CopyFrom(model)
        own.graph.node.extend(kept.node)
        own.graph.initializer.extend(kept.initializer)
        own.graph.output.extend(kept.output)
    return own


def _graph_of(normal: Normal, card: ModelCard) -> ModelProto:
    graph, layout, steps = GraphBuilder(_PREFIX), Layout(card), min(REACH, card.window)
    first = graph.add("Gather", "past", np.array(0, np.int64), axis=1)
    recent = graph.add("Slice", first, whole_numbers(-steps), whole_numbers(card.window))
    scores, counts, expected, deviations = zip(
        *(_add_group(graph, each, recent, steps) for each in normal), strict=True
    )
    count, score = (graph.add("Max", *each) if len(normal) > 1 else each[0] for each in (counts, scores))
    graph.add("Div", score, count, output="unusual")  # 0 / 0 where nothing was judged

    watched, width = np.concatenate([group.viewer.columns for group in normal]), len(layout.channel_columns)
    places = np.full(width, len(watched), np.int64)
    places[watched] = np.arange(len(watched))
    outputs: dict[str, tuple[int, Shape]] = {"unusual": (_FLOAT, [1])}
    for name, parts, unwatched in (("expected", expected, np.nan), ("deviation", deviations, 0)):
        joined = graph.add("Concat", *parts, np.array([[unwatched]], float), axis=1)
        graph.add("GatherElements", joined, places[None], axis=1, output=name)
        outputs[name] = _FLOAT, [1, width]
    return graph.model({"past": [card.window, "batch", len(layout.past)]}, outputs)


def _add_group(graph: GraphBuilder, group: ColumnGroup, recent: str, steps: int) -> tuple[str, str, str, str]:
    """Its score, whether it judged anything, and each column's expected value and deviation from that."""
    add, viewer, spread = graph.add, group.viewer, group.spread
    readings = graph.columns(recent, viewer.columns, axis=1)
    views, is_judged = _add_views(graph, viewer, readings, steps)
    offsets = add("Sub", views, spread.middle)
    evened = _by_side(graph, offsets, spread.gain_above, spread.gain_below)
    deviations = add("Mul", add("Sub", evened, spread.mean), is_judged)
    whitener = _add_symmetric(graph, spread.whitener)
    pull, diagonal = _without_missing(graph, add("Div", whitener, spread.limit[..., None, None]), deviations, is_judged)
    squares = add("ReduceSum", add("Mul", pull, deviations), whole_numbers(2), keepdims=0)
    worst = add("ReduceMax", squares, axes=[1], keepdims=0)
    score = add("Sqrt", add("Relu", add("ReduceMin", worst)))

    regime = add("ArgMin", worst)
    # The first view that is past its limit says what to expect, as a recent level may be spoiled itself.
    view = add("ArgMax", add("Min", add("Gather", squares, regime), 1 - np.arange(VIEWS) / 1000), axis=1, keepdims=0)
    place = add("Unsqueeze", add("Concat", regime, view, axis=0), whole_numbers(0))

    def deciding(stacked: str | Array) -> str:
        return add("GatherND", stacked, place)

    own_pull, is_own = deciding(pull), add("Gather", is_judged, view)
    # 0 / 0 for a column that was not judged, so that nothing is expected of it.
    excess = add("Div", add("Mul", own_pull, is_own), add("Mul", deciding(diagonal), is_own))
    usual = add("Sub", deciding(evened), excess)
    gains = add("Where", add("Greater", usual, np.array(0.0)), *map(deciding, (spread.gain_above, spread.gain_below)))
    off_by = add("Div", add("Sub", deciding(offsets), add("Div", usual, gains)), viewer.gain)
    expected = add("Sub", add("Gather", readings, whole_numbers(-1)), off_by)
    return score, add("ReduceMax", is_judged, keepdims=0), expected, graph.filled(add("Mul", excess, own_pull))


def _add_symmetric(graph: GraphBuilder, matrices: Array) -> str:
    """The file holds one triangle of each. onnxruntime unfolds them once, on loading."""
    places = np.arange(matrices.shape[-1], dtype=np.int64)
    row, column = graph.add("Max", places[:, None], places), graph.add("Min", places[:, None], places)
    entries = graph.add("Add", graph.add("Gather", places * (places + 1) // 2, row), column)
    return graph.add("Gather", matrices[..., *np.tril_indices(len(places))], entries, axis=-1)


def _by_side(graph: GraphBuilder, offsets: str, above: Array, below: Array) -> str:
    """Each offset times the gain of its side."""
    rises = graph.add("Relu", offsets)
    return graph.add("Add", graph.add("Mul", rises, above), graph.add("Mul", graph.add("Sub", offsets, rises), below))


def _add_views(graph: GraphBuilder, viewer: Smoother, readings: str, steps: int) -> tuple[str, str]:
    """VIEWS x columns: their values, and 1 for those that can be judged."""
    add, weights, final = graph.add, fading(steps - 2)[None], whole_numbers(-1)

    def flags(op: str, *inputs: str | Array) -> str:
        return add("Cast", add(op, *inputs), to=_FLOAT)

    scaled = graph.filled(add("Mul", add("Sub", readings, viewer.center), viewer.gain))
    values = add("Clip", scaled, np.array(-MOST_SCALED), np.array(MOST_SCALED))
    first, second, third = (add("Slice", values, whole_numbers(i), whole_numbers(steps - 2 + i)) for i in range(3))
    last = add("Gather", values, final)
    repeats = flags("And", add("Equal", second, third), add("Cast", third, to=TensorProto.BOOL))
    repeated = add("MatMul", weights, repeats)
    is_within = add("And", add("Greater", last, viewer.span[0]), add("Less", last, viewer.span[1]))
    is_stuck = add("And", add("Greater", repeated, viewer.stuck_above), is_within)
    counts = is_read = flags("And", add("Equal", readings, readings), add("Not", is_stuck))
    if len(viewer.regime_centers) > 1:
        weighted = viewer.regime_centers * viewer.regime_weights
        costs = add("MatMul", is_read, (weighted * viewer.regime_centers).T)
        regimes = add("ArgMin", add("Gemm", add("Mul", values, is_read), -2 * weighted.T, costs), axis=1)
        counts = add("Mul", is_read, flags("Equal", regimes, add("Gather", regimes, final)))
    threes = np.sum([np.eye(steps - 2, steps, i) for i in range(3)], axis=0)
    counts = add("Relu", add("Gemm", threes, counts, np.array([-2.0])))
    middle = add("Max", add("Min", first, second), add("Min", add("Max", first, second), third))
    weight = add("MatMul", weights, counts)
    level = add("Div", add("MatMul", weights, add("Mul", middle, counts)), add("Add", weight, np.array(TINY)))
    is_now = add("Gather", is_read, final)
    is_settled = add("Mul", is_now, flags("Greater", weight, np.array(LEAST_WEIGHT)))
    views = add("Concat", last, level, add("Sub", last, level), axis=0)
    return views, add("Concat", is_now, is_settled, is_settled, axis=0)


def _without_missing(graph: GraphBuilder, whitener: str, deviations: str, is_judged: str) -> tuple[str, str]:
    """The precision of the judged columns times their deviations, and its diagonal.

    ONNX has no inverse, so the other columns are eliminated one by one. That takes only their own rows.
    """
    add = graph.add
    precision, diagonal = add("MatMul", whitener, whitener), add("ReduceSumSquare", whitener, axes=[2], keepdims=0)
    is_missing = add("Sub", add("ReduceMax", is_judged, axes=[1]), is_judged)  # a view with no column needs nothing
    columns = add("Squeeze", add("NonZero", add("ReduceMax", is_missing, axes=[0], keepdims=0)), whole_numbers(0))
    pull = add("MatMul", add("Unsqueeze", deviations, whole_numbers(2)), precision)
    rows = add("Concat", add("Gather", precision, columns, axis=2), pull, axis=2)

    body = GraphBuilder(f"{precision}.")
    turn, goes_on, before, diagonal_before = (f"{precision}.{name}" for name in ("turn", "goes_on", "rows", "diagonal"))
    column = body.add("Gather", columns, body.add("Unsqueeze", turn, whole_numbers(0)))
    row = body.add("Gather", before, turn, axis=2)
    pivot = body.add("Add", body.add("Gather", row, column, axis=2), np.array(TINY))
    factors = body.add("Mul", row, body.add("Div", body.add("Gather", is_missing, column, axis=1), pivot))
    taken = body.add(
        "MatMul", body.add("Gather", before, column, axis=3), body.add("Unsqueeze", factors, whole_numbers(2))
    )
    forms: list[tuple[int, list[None]]] = [(TensorProto.BOOL, []), (_FLOAT, [None] * 4), (_FLOAT, [None] * 3)]
    inputs = dict(zip((turn, goes_on, before, diagonal_before), [(TensorProto.INT64, []), *forms], strict=True))
    after = (
        body.add("Identity", goes_on),
        body.add("Sub", before, taken),
        body.add("Sub", diagonal_before, body.add("Mul", row, factors)),
    )
    ends = [f"{precision}.{name}" for name in ("last_rows", "last_diagonal")]
    turns = body.graph(inputs, dict(zip(after, forms, strict=True)))
    rows, diagonal = graph.add_many("Loop", [add("Size", columns), "", rows, diagonal], ends, body=turns)
    return add("Gather", rows, np.array(-1, np.int64), axis=2), diagonal


def normal_part(content: bytes) -> bytes:
    """A model file's own nodes for unusual behaviour, without those for faults, which take longer."""
    model = ModelProto.FromString(content)
    for entries in (model.graph.node, model.graph.initializer, model.graph.input, model.graph.output):
        for place in reversed(range(len(entries))):
            if not (entries[place].name.startswith(_PREFIX) or entries[place].name in _ENDS):
                del entries[place]
    return bytes(model.SerializeToString())
