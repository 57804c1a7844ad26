"""Data for fits. Their theory comes from matrix exponentials, which a fit does not use."""

import functools

import numpy as np

from fhdpetsc import load_case, theory

LAYER = load_case(
    "earth",
    {
        "units": "CGS",
        "grid": {"cells": [64, 32], "size": [0.3, 0.05], "depth": 0.3},
        "soret.temperature_difference": 8.0,
        "time": {"scheme": "overdamped", "step": 0.05, "steps": 1000},
        "analysis": {"skip": 100, "sample_every": 1, "record_every": None, "max_lag": 6.0},
    },
)
TRUTH = {"solute.diffusivity": 6.21e-6, "soret.coefficient": 9.5e-3}
K = tuple(np.linspace(40, 380, 16))


def off(case, truth, *factors):
    return case.updated({key: value * by for (key, value), by in zip(truth.items(), factors, strict=True)})


@functools.cache
def exact(case, k=K):
    return theory.continuum(case, k, transient=False)


def seen_by_a_camera(k, lag, loss):
    """Through optics whose transfer function oscillates, and on top of a background."""
    k = np.asarray(k)[:, None]
    return {"k": k, "lag": lag, "value": 1e4 * (np.sin(k**2 / 9000) ** 2 + 0.02) * loss + 50 + 2000 / k}


def structure_function(case=LAYER, k=K, every=4):
    results = exact(case, k)
    correlation = results["correlation/value"]
    return seen_by_a_camera(
        k, results["correlation/lag"][1::every], 1 - correlation[:, 1::every] / correlation[:, :1]
    )


def decay_times(case=LAYER, k=K):
    results = exact(case.updated({"analysis.max_lag": 15.0}), k)
    falls = np.log(results["spectrum/steady"][:, None] / np.abs(results["correlation/value"]))
    return {
        "k": np.array(k),
        "tau": np.array([np.interp(1, each, results["correlation/lag"]) for each in falls]),
    }


def noisy(table, size, seed, with_errors=False):
    name = next(name for name in ("value", "tau", "S") if name in table)
    error = size * table[name]
    noise = error * np.random.default_rng(seed).standard_normal(error.shape)
    return table | {name: table[name] + noise} | ({"error": error} if with_errors else {})


def write(path, table):
    columns = np.column_stack([each.ravel() for each in np.broadcast_arrays(*table.values())])
    np.savetxt(path, columns, delimiter=",", header=",".join(table), comments="")
    return path
