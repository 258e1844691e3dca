"""New code must never take an old journal for its own."""

import shutil
from pathlib import Path

import pl_sparse as ps
from pl_sparse.runtime.journal.code_digest import CODE, PACKAGE, digest_of


def test_the_digest_is_of_the_whole_package():
    assert Path(ps.__file__).parent == PACKAGE


def test_a_change_in_any_folder_changes_the_digest(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "copy", ignore=shutil.ignore_patterns("*.pyc"))
    seen = [digest_of(copy)]
    assert seen == [CODE]
    for source in copy.rglob("__init__.py"):
        source.write_bytes(source.read_bytes() + b"# changed\n")
        seen.append(digest_of(copy))
    assert len(set(seen)) == len(seen) > 8


def test_an_install_without_sources_matches_no_journal(tmp_path):
    assert digest_of(tmp_path) != digest_of(tmp_path)
