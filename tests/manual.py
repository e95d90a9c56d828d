"""Reads the examples of the manual, and holds the output that they show to the real one."""

import re
import shlex


def blocks(page):
    return re.findall(r"^```(\w*)(?: title=\"(.*?)\")?\n(.*?)^```", page.read_text(), re.M | re.S)


def commands(block):
    start = r"^(?:\$ )?(?:sudo )?(?:routefw|\$\(which routefw\)) "
    lines = re.findall(start + "(.*)", block.replace("\\\n", " "), re.M)
    return [shlex.split(line, comments=True) for line in lines]


def exchanges(block):
    """Each command of a console block, with the lines shown under it."""
    for exchange in re.split(r"^\$ ", block.replace("\\\n", " "), flags=re.M)[1:]:
        line, *shown = exchange.splitlines()
        assert line.startswith("routefw "), f"only routefw's commands are run: {line}"
        yield commands(line)[0], shown


def shows(shown, printed):
    """Whether the lines shown are what was printed, but for spacing and each ``...``.

    Warnings may be left out. They and errors come on another stream, so their place is free.
    """
    (our_messages, ours), (messages, lines) = _parts(shown), _parts(printed.splitlines())
    return _match(ours, lines) and all(_match(["...", m, "..."], messages) for m in our_messages)


def _parts(lines):
    plain = [" ".join(re.sub("─+", "─", line).split()) for line in lines if line.strip()]
    messages = [line for line in plain if line.startswith(("warning:", "error:"))]
    return messages, [line for line in plain if line not in messages]


def _match(shown, lines):
    pattern = "".join(
        r"(?:.*\n)*?" if line == "..." else ".*".join(map(re.escape, line.split("..."))) + "\n"
        for line in shown
    )
    return bool(re.fullmatch(pattern, "".join(f"{line}\n" for line in lines)))
