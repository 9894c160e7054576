"""The folder that `--out` names: its runs, their order, and the pointer to the published one."""

from __future__ import annotations

import re
import secrets
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

from newsvendor.common.runner import is_out_of_room, log
from newsvendor.errors import InputError
from newsvendor.store import storage_path
from newsvendor.store.paths import LocalPath, StoragePath, as_json
from newsvendor.store.run_folder import FORMAT_VERSION, RunFolder

_RUN_ID = re.compile(r"\d{8}T\d{9}Z-[0-9a-f]{6}")


@dataclass(frozen=True)
class Lineage:
    """Orders runs by which replaced which. The clock can go back, so it only breaks ties."""

    replaced: Mapping[str, str | None]  # It maps each run to the one that it replaced, which may be gone.

    @classmethod
    def of(cls, runs: Iterable[RunFolder]) -> Lineage:
        return cls({run.run_id: run.manifest["previous_run_id"] for run in runs})

    def chain(self, run_id: str | None) -> list[str]:
        """Return the run, the one that it replaced, and so on. Only the last may have been deleted."""
        chain: dict[str, None] = {}
        while run_id and run_id not in chain:
            chain[run_id] = None
            run_id = self.replaced.get(run_id)
        return list(chain)

    def oldest_first(self, latest: str | None) -> list[str]:
        """Return every run in order. Of two that replaced the same run, the one that leads to `latest` is later."""
        current = set(self.chain(latest))
        successors: defaultdict[str | None, list[str]] = defaultdict(list)
        for run_id in sorted(self.replaced, key=lambda each: (each in current, each), reverse=True):
            replaced = self.replaced[run_id]
            successors[replaced if replaced in self.replaced else None].append(run_id)
        ordered = []
        waiting = successors[None]
        while waiting:
            ordered.append(waiting.pop())
            waiting += successors[ordered[-1]]
        return ordered

    def fallbacks(self, latest: str | None, rolled_back: Collection[str]) -> list[str]:
        """Return the runs that one rollback after another would publish."""
        chain = self.chain(latest)
        reached = set(chain)  # This grows to include the branches that were abandoned.
        beyond = []  # These lie past a break in the chain, as when a run was deleted by hand.
        for run_id in self.oldest_first(latest):
            if run_id in reached or self.replaced[run_id] in reached:
                reached.add(run_id)
            elif not chain or run_id < chain[-1]:
                beyond.append(run_id)
        return [each for each in (*chain[1:], *beyond[::-1]) if each in self.replaced and each not in rolled_back]

    def most_needed_first(self, latest: str | None, rolled_back: Collection[str]) -> list[str]:
        ranked = [latest, *self.fallbacks(latest, rolled_back), *self.oldest_first(latest)[::-1]]
        return [each for each in dict.fromkeys(ranked) if each and each in self.replaced]


def new_run_id() -> str:
    """Return an id that holds the time to the millisecond. Use `Lineage`, and not ids, to order runs."""
    return f"{datetime.now(UTC):%Y%m%dT%H%M%S%f}"[:-3] + f"Z-{secrets.token_hex(3)}"


def run_ids(folder: StoragePath) -> list[str]:
    """Return the entries that are named like runs. Nothing else is ever listed or removed."""
    return [name for name in folder.names() if _RUN_ID.fullmatch(name)]


@dataclass(frozen=True)
class OutputFolder:
    root: StoragePath

    @classmethod
    def at(cls, location: str) -> OutputFolder:
        return cls(storage_path(location))

    @classmethod
    def holding(cls, location: str) -> OutputFolder:
        """Return the folder at this location or, for a run's own folder or `latest`, the one that keeps the run."""
        folder = cls.at(location)
        if run := RunFolder.at(folder.root):
            outer = cls.at(re.sub(rf"(?<=[/\\])(latest|runs[/\\]{run.run_id})/?$", "", str(folder.root)))
            return outer if outer.run(run.run_id) else folder
        return folder

    @property
    def runs(self) -> StoragePath:
        return self.root / "runs"

    @property
    def staging(self) -> StoragePath:
        """A run with an entry here is not published, unless the pointer names it."""
        return self.root / ".staging"

    @property
    def pointer(self) -> StoragePath:
        return self.root / "latest.json"

    def latest_id(self) -> str | None:
        try:
            run_id = self.pointer.read_json()["run_id"]
        except FileNotFoundError:
            return None
        except (ValueError, KeyError, TypeError):
            run_id = None
        if not isinstance(run_id, str) or not _RUN_ID.fullmatch(run_id):
            raise InputError(
                f"{self.pointer} doesn't name a run. Restore it with `newsvendor rollback {self.root} RUN_ID`, "
                "or move it away."
            )
        return run_id

    def rolled_back(self) -> set[str]:
        """Return the runs that were rolled back. The pointer lists them, so both change in one step."""
        try:
            return set(map(str, self.pointer.read_json()["rolled_back"]))
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return set()

    def run(self, run_id: str) -> RunFolder | None:
        found = RunFolder.at(self.runs / run_id) if _RUN_ID.fullmatch(run_id) else None
        return found if found and found.run_id == run_id else None

    def latest(self) -> RunFolder | None:
        run_id = self.latest_id()
        return self.run(run_id) if run_id else None

    def published(self, latest_id: str | None) -> list[RunFolder]:
        """Return the published runs, oldest first."""
        unpublished = set(run_ids(self.staging)) - {latest_id}
        runs = {each: run for each in run_ids(self.runs) if each not in unpublished and (run := self.run(each))}
        return [runs[run_id] for run_id in Lineage.of(runs.values()).oldest_first(latest_id)]

    def blocked_notice(self) -> str | None:
        """Return a warning if a run was blocked since the last one was published, which clears such runs."""
        if not (blocked := run_ids(self.root / "blocked")):
            return None
        return (
            f"A later run, {blocked[-1]}, was blocked, so these are the orders of an earlier one. "
            f"See {self.root / 'blocked' / blocked[-1]}, put it right and run again."
        )

    def point_at(
        self, run_id: str, rolled_back: Collection[str], still_locked: Callable[[], None], *, even_if_full: bool = False
    ) -> None:
        """Publish a run by writing the pointer and the `latest` link. If either fails, both are restored.

        The pointer is replaced only if it is still as it was while the lock was held.
        """
        before = self.pointer.tagged()
        pointer = {"format_version": FORMAT_VERSION, "run_id": run_id, "path": f"runs/{run_id}"}
        if rolled_back:
            pointer["rolled_back"] = [each for each in run_ids(self.runs) if each in rolled_back]
        content = as_json(pointer)
        still_locked()
        try:
            self._write_pointer(before, content, even_if_full and before is not None)
            is_linked = self.link(run_id)
        except BaseException:
            self._restore(before[0] if before else None, content)
            raise
        if not is_linked and isinstance(self.root, LocalPath):
            log.warning(
                "There is no %s, since no link can be made on this disk. The published run is in %s. "
                "Have dashboards read its path from %s, or name a folder on a local disk that has links, such as NTFS.",
                *(self.root / "latest", self.runs / run_id, self.pointer),
            )

    def _write_pointer(self, found: tuple[bytes, str] | None, content: bytes, even_if_full: bool) -> None:
        try:
            self.pointer.swap(found, content)
        except OSError as error:
            if not (even_if_full and is_out_of_room(error)):
                raise
            self.pointer.overwrite(content)

    def _restore(self, before: bytes | None, written: bytes) -> None:
        found = self.pointer.tagged()
        if found and found[0] != before and found[0].strip() != written.strip():  # `overwrite` pads what it writes.
            return  # The pointer is another writer's.
        if before is None:
            if found:
                self.pointer.remove()
            if not (self.root / "latest").is_real_folder():
                (self.root / "latest").remove()
            return
        if not found or found[0] != before:
            self._write_pointer(found, before, even_if_full=True)
        if run_id := _RUN_ID.search(before.decode(errors="replace")):
            self.link(run_id[0])

    def link(self, run_id: str) -> bool:
        """Point `latest` at a run. Return False if the storage has no links."""
        link = self.root / "latest"
        if link.is_real_folder():
            # Copying an output folder often turns the link into a copy of its run.
            copied = RunFolder.at(link)
            if copied is None or self.run(copied.run_id) is None:
                raise InputError(f"{link} is a folder of your own, where the link to a run belongs. Move it away.")
            link.remove()
        return self.root.link("latest", f"runs/{run_id}")


def published_run(location: str) -> RunFolder:
    """Return the published run of an output folder, or the run whose own folder `location` is."""
    folder = OutputFolder.at(location)
    if itself := RunFolder.at(folder.root):
        return itself
    run = folder.latest()
    if run is None:
        raise InputError(
            f"{location} holds no published run. Name the folder that `newsvendor run` was given as --out."
        )
    return run
