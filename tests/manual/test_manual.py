"""Every block of code in the manual runs, every command exists, and nothing is left out."""

import argparse

import pytest

from hkverify.problem_file import schema
from hkverify.problem_file.values import Section
from tests.manual import blocks, commands
from tests.manual.reader import NOT_RUN, SLOW, Reader, is_slow
from tests.support import needs_numba

BLOCKS = {page: list(blocks.fenced(blocks.read(page), page)) for page in blocks.PAGES}
INLINE = {span for page in blocks.PAGES for span in blocks.inline_code(page)}


@pytest.fixture(scope="module")
def done():
    return {}


@needs_numba  # an audit's size depends on the engine, and the pages show the compiled one's
@pytest.mark.parametrize("page", [page for page in BLOCKS if BLOCKS[page]])
def test_a_reader_can_follow_the_page(page, tmp_path, done):
    Reader(tmp_path, done).follow(blocks.read(page), page)


@pytest.mark.heavy
@needs_numba
# Dask leaves sockets to the garbage collector.
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.parametrize("page", [page for page in BLOCKS if any(map(is_slow, BLOCKS[page]))])
def test_the_slow_blocks_run_too(page, tmp_path, done):
    Reader(tmp_path, done, slow=True).follow(blocks.read(page), page)


@pytest.mark.parametrize("page", blocks.PAGES)
def test_no_code_stands_outside_a_fenced_block(page):
    for opening in "```", "~~~", "\n\n    ", "\n\n\t", "<pre":
        assert opening not in blocks.prose(page)


def test_every_exception_is_still_needed():
    code = "".join(block.text for found in BLOCKS.values() for block in found)
    assert not [text for text in SLOW | NOT_RUN if text not in code]


def test_the_commands_in_the_running_text_exist():
    for span in sorted(INLINE):
        match span.split():
            case ["hkverify", _] | ["python", "-m", "reproduce"]:  # named without its arguments
                commands.check(f"{span} --help")
            case [program, _, *_] if program in commands.PROGRAMS:
                commands.check(span)


def flags(parser):
    for action in parser._actions:
        yield from action.option_strings
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from flags(command)


@pytest.mark.parametrize("program", ["hkverify.cli", "reproduce"])
def test_every_flag_is_documented(program):
    words = {word for span in INLINE for word in span.split()}
    assert set(flags(commands.parser_of(program, ["--help"]))) - words <= {"-h", "--help"}


def test_every_documented_flag_exists():
    programs = "hkverify.cli", "reproduce", "tests.benchmarks.ratios"
    known = {flag for name in programs for flag in flags(commands.parser_of(name, ["--help"]))}
    assert {span.split()[0] for span in INLINE if span.startswith("--")} <= known


def test_every_key_of_a_problem_file_is_documented():
    sections = [x for x in vars(schema).values() if isinstance(x, type) and issubclass(x, Section)]
    keys = {key for section in sections for key in section.model_fields} - {"named"}
    spans = blocks.inline_code("docs/problem-files.md")
    assert not keys - {word for span in spans for word in span.strip("[]").split(".")}


@pytest.mark.parametrize(
    ("printed", "agrees"),
    [
        ("run\nlevel  1482.4 ± 0.30 of 16\nend", True),
        ("level 1482.5 ± 0.32 of 16", True),
        ("level 1482.6 ± 0.30 of 16", False),
        ("level 1482.4 ± 0.34 of 16", False),
        ("level 1482.4 ± 0.30 of 17", False),
        ("level -1482.4 ± 0.30 of 16", False),
        ("line 1482.4 ± 0.30 of 16", False),
        ("", False),
    ],
)
def test_shown_output_may_differ_by_rounding_alone(printed, agrees):
    assert blocks.shows("...\nlevel 1482.4 ± 0.30 of 16\n...", printed) == agrees


@pytest.mark.parametrize(
    "page",
    [
        "```fortran\nend\n```",
        "```\nprint(1)\n```",
        "- a list\n    ~~~python\n    assert False\n    ~~~",
        "```python\nprint(1)\nprint(2)\n```\n```text\n1\n```",
        "```text\nthe output of nothing\n```",
        "```toml\n[potential]\n```",
        "```toml\n# hcl.toml\nmass = 2\n```",
        "```sh\nfalse\n```",
        "```sh\nhkverify example none\n```",
        "```sh\nhkverify run ionise.toml --no-such-flag\n```",
        "```sh\nmake examples\n```",
        "```sh\nmake calibration ARGS=--no-such-flag\n```",
        "```sh\npip install '.[none]'\n```",
    ],
)
def test_a_wrong_page_fails(page, tmp_path):
    with pytest.raises(AssertionError):
        Reader(tmp_path, {}).follow(page)
