"""A result as a person reads it, in a terminal or in a notebook."""

from html import escape

from femsteady.report.document import notes_of
from femsteady.report.prose import paragraph, printable, sections
from femsteady.report.report import report_of


def as_text(result: object) -> str:
    return sections(paragraph(_title(result)), _body(result))


def as_html(result: object) -> str:
    """Preformatted, which keeps decimal points in line and a notebook's TeX off users' names."""
    title = escape(paragraph(_title(result)))
    heading = f"<strong>{title}</strong>" if title else ""
    return f'<pre style="line-height: 1.3">{sections(heading, escape(_body(result)))}</pre>'


def _title(result: object) -> str:
    return getattr(getattr(result, "problem", None), "title", "")


def _body(result: object) -> str:
    notes = "\n".join(paragraph(note, "Note: ") for note in notes_of(result))
    return sections(printable(report_of(result).text()).rstrip(), notes)
