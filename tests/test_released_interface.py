"""Whatever a release offered is still there, and means the same. As a script, this lists today's."""

import inspect

import numpy as np
from helpers import ROOT

import gpuhdr
from gpuhdr import simulate
from gpuhdr.cli import app


def signature_lines(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        position = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else f"at {place}"
        default = "required" if parameter.default is parameter.empty else f"= {parameter.default!r}"
        yield f"{name}({parameter.name}) {position} {default}"


def python_lines():
    for module in (gpuhdr, gpuhdr.ops):
        for name in module.__all__:
            member, full = getattr(module, name), f"{module.__name__}.{name}"
            yield full
            if inspect.isclass(member) and issubclass(member, BaseException):
                yield from (f"{full} is a {base.__name__}" for base in member.__mro__[1:-2])
            elif callable(member):
                yield from signature_lines(full, member) if member is not gpuhdr.Radiance else ()
                for part, value in vars(member).items():
                    if not part.startswith("_"):
                        yield f"{full}.{part}"
                        yield from (
                            signature_lines(f"{full}.{part}", value) if inspect.isfunction(value) else ()
                        )


def command_lines():
    for name, parser in app._parsers()[1].items():
        for action in parser._actions:
            for flag in action.option_strings:
                yield f"gpuhdr {name} {flag} = {action.default!r}"
                yield from (f"gpuhdr {name} {flag} {choice}" for choice in action.choices or ())


def test_the_released_interface_is_kept():
    released, today = (
        (ROOT / "tests/stored/interface.txt").read_text().splitlines(),
        {*python_lines(), *command_lines()},
    )
    assert len(released) > 300 and [line for line in released if line not in today] == []
    # A new argument without a default would break old calls too.
    owners = {line.partition("(")[0] for line in released}
    assert [
        line
        for line in today - set(released)
        if line.endswith("required") and line.partition("(")[0] in owners
    ] == []


def test_the_simulator_keeps_the_calls_of_the_released_example():
    """`simulate` is private, but users start from a copy of examples/camera_array.py."""
    rng, scene = np.random.default_rng(0), simulate.room(36, 64)
    offset = simulate.shake(rng, scene.shape, pixels=1)
    view = simulate.seen_through(simulate.with_ball(scene, 0.2, 0.8)[0], offset)
    frame = simulate.SimulatedCamera().picture(view, 1.0, rng)
    assert frame.shape == (36, 64, 3) and frame.dtype == np.uint8 and frame.std() > 10


if __name__ == "__main__":
    print(*python_lines(), *command_lines(), sep="\n")
