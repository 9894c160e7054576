"""Stages a run, publishes it by swapping one pointer, and rolls it back. Every write is under the folder's lock."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from newsvendor.common.runner import log
from newsvendor.errors import InputError
from newsvendor.schemas.manifest import Manifest
from newsvendor.store.output_folder import Lineage, OutputFolder, new_run_id, run_ids
from newsvendor.store.paths import StoragePath
from newsvendor.store.run_folder import MANIFEST, RunFolder

_ATTEMPT = "attempt.json"
_EXPIRED = ".newsvendor-expired"


@dataclass(frozen=True)
class Staging:
    folder: OutputFolder
    run_id: str

    @property
    def root(self) -> StoragePath:
        return self.folder.staging / self.run_id

    @property
    def run(self) -> StoragePath:
        """Return the folder that becomes the run folder when it is published."""
        return self.root / "run"

    @property
    def scratch(self) -> StoragePath:
        return self.root / "scratch"

    @property
    def checkpoints(self) -> StoragePath:
        """Return the folder that holds a checkpoint for each finished partition."""
        return self.root / "checkpoints"

    def discard(self) -> None:
        self.root.remove()
        if not self.folder.staging.names():
            self.folder.staging.remove()


def _identity_of(staging: Staging) -> str | None:
    with suppress(FileNotFoundError, ValueError, KeyError):
        return str((staging.root / _ATTEMPT).read_json()["identity"])
    return None


def clear_attempts(folder: OutputFolder, identity: str | None = None) -> Staging | None:
    """Remove what unfinished runs left, except the attempt with this identity, which is returned."""
    latest = folder.latest_id()
    spared = None
    for run_id in run_ids(folder.staging):
        staging = Staging(folder, run_id)
        if run_id != latest and identity and spared is None and _identity_of(staging) == identity:
            spared = staging
        if run_id != latest:
            _withdraw(staging)
        if staging is not spared:
            staging.discard()
    return spared


def begin(folder: OutputFolder, identity: str, keep_runs: int) -> Staging:
    """Resume the interrupted attempt with this identity, or else stage a new one. All others are removed."""
    for name in ("latest", "runs", "blocked", ".staging"):
        if (folder.root / name).size() is not None:
            raise InputError(f"{folder.root / name} is a file, where a folder of ours belongs. Move it away.")
    latest = folder.latest_id()
    resumed = clear_attempts(folder, identity)
    try:
        _expire(folder, keep_runs)  # Lowering the setting thus makes room for this very run.
    except OSError as error:
        log.warning("Old runs could not be cleared: %s", error)
    if latest and folder.run(latest):
        folder.link(latest)  # A kill can fall between writing the pointer and its link.
    elif (folder.root / "latest").is_real_folder():
        raise InputError(f"{folder.root / 'latest'} is a folder, where the link to a run belongs. Move it away.")
    if resumed is not None:
        resumed.scratch.remove()
        return resumed
    staging = Staging(folder, new_run_id())
    (staging.root / _ATTEMPT).write_json({"identity": identity})
    return staging


def _withdraw(staging: Staging) -> None:
    """Take a run out of `runs` that is not, or no longer, published."""
    target = staging.folder.runs / staging.run_id
    if target.is_real_folder() and not staging.run.names():
        target.move_to(staging.run, MANIFEST)
    target.remove()


def abandon(staging: Staging) -> None:
    if staging.folder.latest_id() != staging.run_id:
        _withdraw(staging)
    staging.discard()


def publish(staging: Staging, still_locked: Callable[[], None]) -> RunFolder:
    """Move the staged run into `runs` and point at it. It must be whole and audited."""
    folder = staging.folder
    target = staging.folder.runs / staging.run_id
    try:
        still_locked()
        if RunFolder.at(target) is None:
            staging.run.move_to(target, MANIFEST)
        run = RunFolder.at(target)
        assert run is not None
        folder.point_at(staging.run_id, folder.rolled_back(), still_locked)
    except BaseException:
        with suppress(OSError, InputError):  # The next run does this too.
            if folder.latest_id() != staging.run_id and target.is_real_folder():
                _withdraw(staging)
        raise
    return run


def tidy_up(staging: Staging, keep_runs: int) -> None:
    """Remove the staging folder and old runs. The run is already published, so a failure is only a warning."""
    folder = staging.folder
    try:
        staging.discard()
        _clear_blocked(folder)
        _expire(folder, keep_runs)
    except (OSError, InputError) as error:
        log.warning("The run is published, but old files could not be cleared: %s", error)


def _expire(folder: OutputFolder, keep_runs: int) -> None:
    """Remove all but `keep_runs` runs. A half-removed run is never listed, and the next run finishes the job."""
    expired = folder.root / _EXPIRED
    if expired.is_real_folder():
        expired.remove()
    if len(run_ids(folder.runs)) <= keep_runs:
        return
    latest = folder.latest_id()
    ranked = Lineage.of(folder.published(latest)).most_needed_first(latest, folder.rolled_back())
    for run_id in reversed(ranked[keep_runs:]):  # The oldest goes first, so a kill leaves no gap in the chain.
        old = Staging(folder, run_id)
        target = folder.runs / run_id
        if target.is_real_folder():
            target.move_to(expired, MANIFEST)  # Unlike a marker file, this needs no room on a full disk.
            expired.remove()
        else:
            (old.root / _ATTEMPT).write_json({"identity": "expired"})
            target.remove()
            old.discard()


def _clear_blocked(folder: OutputFolder) -> None:
    blocked = folder.root / "blocked"
    ours = run_ids(blocked)
    for run_id in ours:
        (blocked / run_id).remove()
    if ours and not blocked.names():
        blocked.remove()


def block(staging: Staging, manifest: Manifest) -> StoragePath:
    """Keep only the rejected rows and the manifest of a run that may not be published, and return their folder."""
    (staging.run / MANIFEST).write_json(manifest)
    _clear_blocked(staging.folder)
    staging.checkpoints.remove()
    for name in set(staging.run.names()) - {"rejected", MANIFEST}:
        (staging.run / name).remove()
    kept = staging.folder.root / "blocked" / staging.run_id
    staging.run.move_to(kept, MANIFEST)
    staging.discard()
    return kept


def roll_back(folder: OutputFolder, run_id: str | None, on_change: Callable[[OutputFolder], None]) -> RunFolder:
    """Publish the named run or, by default, the last one before the published run that was never rolled back."""
    if not run_ids(folder.runs):
        raise InputError(f"{folder.root} holds no published run. Name the folder that was given as --out.")
    unwanted = None if run_id else folder.latest_id()  # Another run may be published during the wait.
    with folder.root.locked() as still_locked:
        try:
            latest = folder.latest_id()
        except InputError:
            if run_id is None:
                raise
            latest = None
        runs = {run.run_id: run for run in folder.published(latest)}
        lineage = Lineage.of(runs.values())
        rolled_back = folder.rolled_back()
        if run_id is None:
            rolled_back |= {unwanted} if unwanted else set()
            run_id = next(iter(lineage.fallbacks(unwanted or latest, rolled_back)), None)
            if unwanted and latest and latest not in (unwanted, run_id):
                if run_id is None:
                    folder.point_at(latest, rolled_back - {latest}, still_locked)
                    raise InputError(
                        f"{latest} replaced {unwanted} while this waited, and stays published, since no earlier run "
                        f"is kept. Check it with `newsvendor runs {folder.root}`."
                    )
                log.warning(
                    "%s was published while this waited, and is rolled back too. "
                    "If it is right, restore it with `newsvendor rollback %s %s`.",
                    *(latest, folder.root, latest),
                )
        if run_id is None:
            raise InputError(
                f"{folder.root} holds no run before the published one that wasn't rolled back, so there is none to go "
                f"back to. To publish another, name it: `newsvendor runs {folder.root}` lists them."
            )
        if run_id not in runs:
            raise InputError(f"{folder.root} holds no run {run_id}. `newsvendor runs {folder.root}` lists them.")
        _require_whole(runs[run_id])
        if latest:
            still_locked()
            clear_attempts(folder)  # A leftover entry would mark `latest` as never published.
        left = set(lineage.chain(latest)) - set(lineage.chain(run_id))
        folder.point_at(run_id, (rolled_back | left) - {run_id}, still_locked, even_if_full=True)
        on_change(folder)
        return runs[run_id]


def _require_whole(run: RunFolder) -> None:
    for table in run.manifest["tables"]:
        for name in run.parts(table):
            if (run.root / table / name).size() != run.manifest["tables"][table]["parts"][name]["bytes"]:
                raise InputError(f"{run.root / table / name} is missing or damaged. Roll back to another run.")
