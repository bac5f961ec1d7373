"""Five units over twelve years, and the effect that a study of the first must find."""

import shlex

import numpy as np
import pandas as pd
from click.testing import CliRunner

import scdask
from scdask.cli import main

NAMES = ["Austria", "Belgium", "Côte d'Ivoire", "Korea, Rep.", "Zambia"]
CODES = ["AT", "BE", "CI", "KR", "ZM"]
YEARS = list(range(2008, 2020))
START = 9
VALUES = np.random.default_rng(3).uniform(90, 140, (len(NAMES), len(YEARS))).round(1)


def effect_with(donors=slice(1, None), values=VALUES, treated=0):
    gap = values[treated] - values[donors].mean(axis=0)
    return gap[START:].mean() - gap[:START].mean()


EFFECT = effect_with()


def long_rows(units=CODES, values=VALUES):
    index = pd.MultiIndex.from_product([units, YEARS], names=["store", "day"])
    return pd.DataFrame({"quantity": values.ravel()}, index).reset_index()


def study(source, **options):
    usual = {"treated": "AT", "start": YEARS[START], "method": "did"}
    return scdask.placebo(source, **usual | options)


def effect(source, **options):
    return study(source, **options).summary["effect"].item()


def notes(result, code):
    return " ".join(result.notes.query("code == @code")["text"])


def command(line):
    return CliRunner().invoke(main, shlex.split(line.removeprefix("scdask ")))
