"""The example town with readings, and other truths of its network."""

import sys

from helpers import ROOT

import pipeledger as pl

sys.path.append(str(ROOT / "benchmarks"))
from truths import FIRST_STATUS, FlowTest, Model, Truth, error_between

__all__ = [
    "EXAMPLE",
    "FIRST_STATUS",
    "FlowTest",
    "Model",
    "Truth",
    "error_between",
    "logged_town",
    "measured_study",
]

EXAMPLE = ROOT / "pipeledger" / "examples" / "logged"


def logged_town(folder="logged"):
    return pl.init("example:logged", folder).path


def measured_study(truth, folder, loggers=6, tests=12):
    return truth.study(folder, truth.readings(loggers), truth.tested(truth.random_tests(tests)))
