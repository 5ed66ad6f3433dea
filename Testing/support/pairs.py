"""Running every pair of options together, in few runs."""

import itertools
from random import Random

import hierseg
from hierseg.api.catalogue import METHODS
from hierseg.io.models.resources import shipped_atlas


def refusal(run, options):
    """The line with which `run(options, progress)` refuses before any work, or None if it begins."""

    def stop(stage, _):
        if stage != "Reading":
            raise hierseg.Cancelled

    try:
        run(options, stop)
    except hierseg.InputError as error:
        return str(error)
    except hierseg.Cancelled:
        return None
    raise AssertionError("the run told of no stage")


def covering(values, refused):
    """Sets of options that hold every pair of `values` that is not `refused`. Every value is tried alone too.

    `values` gives each option's values other than its default.
    """
    singles = [(name, n) for name, own in values.items() for n in range(len(own))]
    known = {}

    def options(chosen):
        return {name: values[name][n] for name, n in chosen}

    def allowed(chosen):
        if (key := frozenset(chosen)) not in known:
            line = refused(options(chosen))
            assert line is None or len(line.splitlines()) == 1
            known[key] = line is None
        return known[key]

    waiting = [{a, b} for a, b in itertools.combinations(singles, 2) if a[0] != b[0]] + [{one} for one in singles]
    Random(0).shuffle(waiting)
    while waiting:
        chosen = waiting.pop()
        if not allowed(chosen):
            continue
        for pair in waiting:
            wider = chosen | pair
            if len(dict(wider)) == len(wider) and allowed(wider):
                chosen = wider
        waiting = [pair for pair in waiting if not pair <= chosen]
        yield options(chosen)


def other_values(method, mask):
    """Of every option, so that a new one has to be given some here unless it is a choice or a flag.

    Given by its path, the shipped atlas counts as a user's own.
    """
    given = {
        "atlas": [str(shipped_atlas())], "tree": ["pohl", "tissues"], "contrasts": ["T1,FLAIR"], "lesion_threshold": [0.6],
        "exclude": [mask], "mask": [mask], "structure": ["hippocampus"], "grow_mm": [3], "components": ["1,2,2"],
        "assignment": ["CGGW"], "prior_influence": [0], "threshold": [0.8], "tightness": [0.5],
        "landmarks": [[(0, 2, -4), (0, -24, -1), (0, -10, 50)]],
    }  # fmt: skip
    return {
        x.name: [True] if x.kind == "flag" else list(x.choices[1:]) or given[x.name] for x in METHODS[method].options
    }
