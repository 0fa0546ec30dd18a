"""MkDocs hooks that add the pages which are not Markdown files in docs/.

These are the README, the notebook, the reference, and each file of the repository that a page links to. So a link is
written once, and holds both in the repository and on the site.
"""

import os
import re
from pathlib import Path

import reference
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from nbconvert import MarkdownExporter

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
README, NOTEBOOK = ROOT / "README.md", DOCS / "tutorial.ipynb"
_PAGE_OF = {README: "index.md", NOTEBOOK: "tutorial.md"}
_CODE_OR_LINK = re.compile(r"```.*?```|\$\$.*?\$\$|(?<=\]\()(?P<target>(?![a-z]+:)[^)#\s]+)", re.DOTALL)


def _markdown(source: Path) -> str:
    return MarkdownExporter().from_filename(str(source))[0] if source == NOTEBOOK else source.read_text("utf-8")


def _listing(source: Path) -> str:
    title = f"# {source.relative_to(ROOT).as_posix()}\n\n"
    if source.is_dir():
        return title + "\n".join(f"- `{path.name}`" for path in sorted(source.glob("[!._]*")))
    return f"{title}````{source.suffix.removeprefix('.')}\n{source.read_text('utf-8')}\n````"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    made = reference.pages()

    def on_site(source: Path, match: re.Match[str]) -> str:
        """Every page but the reference lies at the top of the site. MkDocs reports a target that does not exist."""
        if not match["target"] or not (target := Path(os.path.normpath(source.parent / match["target"]))).exists():
            return match[0]
        if target in _PAGE_OF or target.is_relative_to(DOCS):
            return _PAGE_OF.get(target) or target.relative_to(DOCS).as_posix()
        made[page := f"source/{target.relative_to(ROOT).as_posix()}.md"] = _listing(target)
        return page

    for source in [README, NOTEBOOK, *DOCS.glob("*.md")]:
        text = _CODE_OR_LINK.sub(lambda match, source=source: on_site(source, match), _markdown(source))
        made[_PAGE_OF.get(source, source.name)] = text
    for path, text in made.items():
        if (plain := files.get_file_from_path(path)) is not None:
            files.remove(plain)
        files.append(File.generated(config, path, content=text))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    if page.file.src_uri != _PAGE_OF[NOTEBOOK]:
        return markdown
    return f"{markdown}\n\nTo run this page yourself, [download the notebook]({NOTEBOOK.name})."
