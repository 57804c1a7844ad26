"""What a run writes to its folder, and in which order."""

from collections import deque
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from fhdpetsc.case import Case
from fhdpetsc.case.sampling import start_files
from fhdpetsc.errors import RunError, warn
from fhdpetsc.io import checkpoints, frames, results, snapshots, xdmf
from fhdpetsc.io.collective import on_root, together, writing
from fhdpetsc.io.folder import OutputFolder, check_visible
from fhdpetsc.io.results import Results
from fhdpetsc.profiling import phase
from fhdpetsc.simulation.member import Member
from fhdpetsc.simulation.resume import Progress, find_progress, no_progress

# Rewriting the index after each of many thousand snapshots would take longer than the snapshots do.
_INDEX_GROWTH = 1.05


class Output:
    """Locks the folder and reads what is in it. No file changes before `open`. Collective on `world`."""

    def __init__(self, path: Path, case: Case, world: Any, resume: bool, force: bool) -> None:
        self.path = path
        self._world = world
        self._force = force
        self._folder: OutputFolder | None = None
        self._indexed = self._snapshots = 0
        subfolders = [checkpoints.FOLDER_NAME]
        subfolders += [snapshots.FOLDER_NAME] * bool(case.output.snapshot_every)
        subfolders += [frames.FOLDER_NAME] * bool(case.output.frame_every)
        try:
            if not on_root(world, lambda: self._claim(case, resume, subfolders)):
                warn(f"the file system of {path} has no locks across nodes to keep a second run out")
            # Any rank may have to read a checkpoint, and the first rank of each group writes them.
            with together(world):
                check_visible(path, subfolders, world.rank)
            if resume and force:
                # A requeued job repeats both flags, so --force must not remove the checkpoints it wrote.
                resume = bool(on_root(world, lambda: checkpoints.list_checkpoints(path)))
                self._force = not resume
            self.progress: Progress = (
                find_progress(path, case, world, force) if resume else no_progress(case, world)
            )
        except BaseException:
            self.close()
            raise
        self._case = self.progress.case
        self._frames = frames.FrameWriter(path, self._case)
        self._latest = {number: path for number, (path, _) in self.progress.latest.items()}
        self._files = {number: list(paths) for number, paths in self.progress.files.items()}

    def _claim(self, case: Case, resume: bool, subfolders: list[str]) -> bool:
        self._folder = OutputFolder(self.path, subfolders)
        self._folder.protect(start_files(case))
        if not (self._force or resume):
            self._folder.refuse_to_overwrite("carry on with --resume, overwrite them with --force")
        return self._folder.lock.enforced

    def replaces_a_run(self) -> bool:
        return on_root(self._world, lambda: bool(self._force and self._folder and self._folder.run_files()))

    def open(self, scalars: Collection[str]) -> None:
        """Remove what this run replaces. Call it only once the input is known to be good."""
        self._scalars = scalars
        with together(self._world), writing(self.path):
            if self._folder is not None:
                self._folder.remove_unfinished()
                if self._force:
                    self._folder.clear()
                self._drop_snapshots_after(self.progress.reached.get(0, -1))
                frames.drop_frames_after(self.path, self.progress.reached.get(0, -1))

    def _drop_snapshots_after(self, reached: int) -> None:
        """Remove the snapshots that are newer than the checkpoint. The resumed run writes its own."""
        steps = snapshots.list_snapshots(self.path)
        kept = [step for step in steps if step <= reached]
        if kept:
            xdmf.write_index(self.path, self._case, kept, self._scalars)
        else:
            (self.path / xdmf.FILE_NAME).unlink(missing_ok=True)
        for step in steps[len(kept) :]:
            snapshots.snapshot_path(self.path, step).unlink()
        self._indexed = self._snapshots = len(kept)

    def close(self) -> None:
        if self._folder is not None:
            self._folder.release()

    def snapshot(self, member: Member) -> None:
        """Collective on the member's group."""
        with phase("Snapshot"):
            snapshots.write_snapshot(self.path, self._case, self.progress.origin, member.grid, member.state)
            with together(member.grid.comm):
                self._snapshots += 1
                if self._snapshots >= _INDEX_GROWTH * self._indexed:
                    self._update_index()

    def frame(self, member: Member) -> None:
        """Collective on the member's group."""
        picture = member.picture()
        with phase("Frames"), together(member.grid.comm):
            if picture is not None:
                self._frames.add(member.state.step, picture)

    def _update_index(self) -> None:
        """Only the world's rank 0 writes it. Its group runs realisation 0, the one that has snapshots."""
        if self._folder is not None and self._indexed < self._snapshots:
            with writing(self.path / xdmf.FILE_NAME):
                xdmf.write_index(self.path, self._case, snapshots.list_snapshots(self.path), self._scalars)
            self._indexed = self._snapshots

    def has_checkpoint(self, realization: int) -> bool:
        """The answer is up to date only for the realisations that this rank's group runs."""
        return realization in self._latest

    def checkpoint(self, member: Member, seconds_per_step: float) -> None:
        """Collective on the member's group. Older files go only once the new one is on the disk."""
        state, comm = member.state, member.grid.comm
        path = checkpoints.checkpoint_path(self.path, state.realization, state.step)
        previous = self._latest.get(state.realization)
        if path == previous:
            return
        header = checkpoints.Header(
            case=self._case.to_toml(),
            realization=state.realization,
            step=state.step,
            starting_mean=state.starting_means,
            ranks=comm.size,
            record_interval=self._case.record_interval,
            seconds_per_step=seconds_per_step,
            origin=self.progress.origin.to_text(),
            starting_low=member.bounds.start.low,
            starting_high=member.bounds.start.high,
            starting_speed=member.bounds.start.speed,
            warnings="\n".join(member.warnings(comm)),
            observables=member.functions.layout,
        )
        try:
            if self._case.output.frame_every:
                # A resume goes on from the checkpoint, so the frames before it must be on the disk.
                with phase("Frames"), together(comm):
                    self._frames.flush()
            with phase("Checkpoint"):
                checkpoints.write_checkpoint(path, member.grid, header, *member.saved_state())
        except RunError as error:
            kept = f"; the last checkpoint, {previous.name}, is kept for --resume" if previous else ""
            raise RunError(f"{error}{kept}") from None
        keep = [path, previous] if previous else [path]
        for old in self._files.get(state.realization, []):
            if comm.rank == 0 and old not in keep:
                with suppress(OSError):
                    old.unlink()
        self._latest[state.realization], self._files[state.realization] = path, keep

    def results(self, member: Member, so_far: Results | None) -> None:
        """`so_far` is on rank 0, without the datasets that are as large as the grid."""
        planes = member.analysis.planes(self._world)
        with phase("Results"), together(self._world), writing(self.path / results.FILE_NAME):
            try:
                if so_far is not None:
                    results.write_results(self.path, so_far, planes)
                    self._update_index()
                    self._frames.flush()
            finally:
                # The other ranks send their parts here, and must not be left waiting if the writer gave up.
                deque(planes, maxlen=0)
