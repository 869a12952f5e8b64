"""The lines of a recorded surface, and which differences between two records break a user's program.

A line is `subject`, or `subject: fact`. A subject's parts are separated by spaces, as in `command run --from`.
Most facts are promises, which a later record must repeat. `required` and the bounds, such as `>= 1`, are restrictions,
which a later record may drop or loosen, but not add or tighten.
"""

import inspect
import re

from sv_pipeline import UserError

_BOUND = re.compile(r"([<>])(=?) (\S+)")
_HUGE = 10**9


def read(record):
    return set(record.read_text(encoding="utf-8").splitlines())


def breaks(released, today):
    """What a program that was written against the `released` lines can no longer rely on."""
    subjects = {line.partition(": ")[0] for line in released}
    found = [f"gone: {line}" for line in released - today if not _is_restriction(line)]
    for line in filter(_is_restriction, today - released):
        subject, _, fact = line.partition(": ")
        if fact == "required":
            is_break = subject.rpartition(" ")[0] in subjects
        else:
            is_break = subject in subjects and not any(_implies(old, line) for old in released)
        if is_break:
            found.append(f"new restriction: {line}")
    return sorted(found)


def _is_restriction(line):
    fact = line.partition(": ")[2]
    return fact == "required" or fact.startswith("at most ") or bool(_BOUND.fullmatch(fact))


def _implies(old, new):
    """Whether every number within the bound `old` is within the bound `new`."""
    (subject, _, first), (other, _, second) = old.partition(": "), new.partition(": ")
    bounds = _BOUND.fullmatch(first), _BOUND.fullmatch(second)
    if subject != other or not all(bounds) or first[0] != second[0]:
        return False
    sign = 1 if first[0] == "<" else -1
    old_reach, new_reach = ((sign * float(bound[3]), bound[2] == "=") for bound in bounds)
    return old_reach <= new_reach


def arguments(subject, function):
    """The facts of a signature."""
    yield subject
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for position, parameter in enumerate(parameters, 1):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"{subject}: takes {'*args' if parameter.kind == parameter.VAR_POSITIONAL else '**options'}"
            continue
        argument = f"{subject} {parameter.name}"
        if parameter.kind != parameter.POSITIONAL_ONLY:
            yield argument
        if parameter.kind != parameter.KEYWORD_ONLY:
            yield f"{argument}: position {position}"
        yield f"{argument}: {'required' if parameter.default is parameter.empty else f'default {parameter.default!r}'}"


def allowed(subject, call):
    """The values that `call` accepts, found by trying the words and numbers in its refusal of a nonsense value."""
    words = set(re.findall(r"\w+", (_refusal(call, "?") or "").lower()))
    numbers = {int(word) for word in words if word.isdigit()}
    for word in words:
        if not word.isdigit() and not _refusal(call, {"true": True, "false": False}.get(word, word)):
            yield f"{subject}: allows {word}"
    if numbers and (accepted := [number for number in {0, 1, 2, *numbers, _HUGE} if not _refusal(call, number)]):
        yield f"{subject}: >= {min(accepted)}"
        if _HUGE not in accepted:
            yield f"{subject}: <= {max(accepted)}"


def _refusal(call, value):
    try:
        call(value)
    except UserError as error:
        return str(error)
    return None
