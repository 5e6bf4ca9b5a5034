"""Lets the pages link to source files, so that a link works both in a clone and on the site.

Each file outside docs/ that a page links to gets a page of its own, under source/.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
LINK_TO_PAGE = re.compile(r'(href="[\w/-]+)\.md"')
UPWARD_LINK = re.compile(r"(?<=\]\()\.\./[^)#\s]+")


def source_of(link: str, page: File) -> str | None:
    """The path within the repository, if the link leads to a file outside docs/."""
    path = posixpath.normpath(posixpath.join("docs", posixpath.dirname(page.src_uri), link))
    return path if not path.startswith("docs/") and (ROOT / path).is_file() else None


def on_files(files: Files, config: MkDocsConfig) -> Files:
    sources = {
        source_of(link, page)
        for page in files.documentation_pages()
        for link in UPWARD_LINK.findall(page.content_string)
    }
    for path in sorted(filter(None, sources)):
        language = "python" if path.endswith(".py") else "text"
        content = f"# {path}\n\n````{language}\n{(ROOT / path).read_text('utf-8')}````\n"
        unlisted = InclusionLevel.NOT_IN_NAV
        files.append(
            File.generated(config, f"source/{path}.md", content=content, inclusion=unlisted)
        )
    return files


def on_page_markdown(markdown: str, page: Page, **others: object) -> str:
    def on_the_site(link: re.Match[str]) -> str:
        path = source_of(link[0], page.file)
        top = "../" * page.file.src_uri.count("/")
        return link[0] if path is None else f"{top}source/{path}.md"

    return UPWARD_LINK.sub(on_the_site, markdown)


def on_post_build(config: MkDocsConfig) -> None:
    """The lesson links to the manual's Markdown files, which on the site are HTML."""
    lesson = Path(config.site_dir) / "lesson.html"
    lesson.write_text(LINK_TO_PAGE.sub(r'\1.html"', lesson.read_text("utf-8")), "utf-8")
