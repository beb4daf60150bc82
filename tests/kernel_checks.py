"""Holds a result of the compiled kernel against the plain reference."""

import numpy as np

import deconv48


def assert_is_reference(result, design, codes, row=0):
    model = deconv48.Reference(design, int(result.baseline[row]))
    traces = {node: [] for node in model.nodes}
    firsts = {}
    for sample, code in enumerate(np.atleast_2d(codes)[row].tolist()):
        model.step(code)
        for node, value in model.nodes.items():
            traces[node].append(value)
            if model.overflow_counts[node]:
                firsts.setdefault(node, (0, sample))
    for node, report in result.nodes.items():
        if node in result.traces:
            assert np.atleast_2d(result.traces[node])[row].tolist() == traces[node], node
        assert report.channel_overflows[row] == model.overflow_counts[node]
        if len(result.baseline) == 1:
            assert (report.minimum, report.maximum) == (min(traces[node]), max(traces[node]))
            assert report.first_overflow == firsts.get(node)
