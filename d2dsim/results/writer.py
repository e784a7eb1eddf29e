"""Writing a run folder. docs/files.md describes what is in one."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from d2dsim.errors import InputError
from d2dsim.files import atomic
from d2dsim.network import files as network_files
from d2dsim.network.graph import Network
from d2dsim.results import folder as folders
from d2dsim.results import signalling
from d2dsim.results.metrics import Totals, summarise
from d2dsim.results.trace import NUMBERED, Columns, SlotRecord, TraceWriter, load_arrays, save_arrays
from d2dsim.scenario import Scenario

MANIFEST, SCENARIO, SUMMARY, CHECKPOINT = "run.json", "scenario.toml", "summary.json", "checkpoint.npz"
NODES, LINKS, GRAPH, LEDGER = "nodes.csv", "links.csv", "network.graphml", "ledger.csv"
TRACE, EVENTS, PLOTS = "trace", "events", "plots"
PLOT_NAMES = ("rate_cdf", "utility", "network", "sequence")


class RunWriter:
    """The manifest is written first and the summary last, so a folder always says how far it got."""

    def __init__(self, folder: Path, *, resume: bool, overwrite: bool) -> None:
        self.folder, self._resume, self._overwrite = folder, resume, overwrite
        self._holds_a_run()

    def _holds_a_run(self) -> bool:
        """Refuses a folder that this run may not write."""
        if folders.is_vacant(self.folder):
            return False
        if not (self.folder / MANIFEST).exists():
            raise InputError(f"{self.folder}: is not empty, and holds no run; choose a new folder")
        if not (self._resume or self._overwrite):
            raise InputError(f"{self.folder}: already holds a run; choose a new folder, or use --resume or --overwrite")
        return True

    @staticmethod
    def scheduler_home(scenario: Scenario) -> Path | None:
        """Where a user's scheduler is looked for first: beside the scenario, or beside the original of a stored one."""
        home = scenario.source.parent if scenario.source else None
        if home and (home / MANIFEST).exists():
            return Path(folders.read_manifest(home / MANIFEST).get("scheduler_folder", home))
        return home

    def _stored_path(self, name: str) -> Path:
        """A file inside the folder moves with it."""
        path, folder = Path(name).resolve(), self.folder.resolve()
        return path.relative_to(folder) if path.is_relative_to(folder) else path

    @contextmanager
    def open(
        self, scenario: Scenario, network: Network, code: dict[str, str], keeps_graph: bool
    ) -> Iterator[Columns | None]:
        """Lock the folder and write what is known before the run. Gives the checkpoint to go on from, if any."""
        self._scenario, self._network = scenario, network
        own_graph = {"network.graph_file": GRAPH, "network.nodes_file": None, "network.links_file": None}
        changes = {key: self._stored_path(path) for key, path in scenario.files().items()}
        stored = scenario.updated(changes | own_graph if keeps_graph else changes)
        settings = folders.identity(scenario.updated(dict.fromkeys(own_graph)) if keeps_graph else scenario) | code
        if stored.network.graph_file:  # by its content, which is the same from Python and from the stored copy
            content = repr((network.names, network.places.tolist(), network.ends.tolist())).encode()
            settings["network.graph_file"] = "sha256:" + hashlib.sha256(content).hexdigest()
        with folders.locked(self.folder):
            state = None
            if self._holds_a_run():
                folders.read_manifest(self.folder / MANIFEST)
                if self._resume:
                    state = self._checkpoint_for(settings)
                else:
                    self._clear()
            slot = int(state["slot"]) if state else 0
            manifest = {"format": folders.FORMAT, "versions": folders.versions(), "settings": settings}
            if code and (home := self.scheduler_home(scenario)):
                manifest["scheduler_folder"] = str(home.resolve())
            atomic.write_json(self.folder / MANIFEST, manifest)
            self._remove(SUMMARY, *(f"{PLOTS}/{name}.p[nd][gf]" for name in PLOT_NAMES))
            atomic.write_text(self.folder / SCENARIO, stored.to_toml())
            network_files.write_nodes(network, self.folder / NODES)
            if keeps_graph:
                network_files.write_graphml(network, self.folder / GRAPH)
            self._trace = TraceWriter(self.folder / TRACE, slot) if scenario.output.trace else None
            yield state

    def _checkpoint_for(self, settings: dict[str, object]) -> Columns | None:
        stored = folders.read_manifest(self.folder / MANIFEST)["settings"]
        folders.require_same(self.folder, stored | {"slots": settings["slots"]}, settings)
        state = load_arrays(self.folder / CHECKPOINT) if (self.folder / CHECKPOINT).exists() else None
        done = stored["slots"] if (self.folder / SUMMARY).exists() else int(state["slot"]) if state else 0
        if self._scenario.slots < done:
            raise InputError(
                f"{self.folder}: already has {done} slots; set slots to at least that, or use a new folder"
            )
        return state

    def _clear(self) -> None:
        """Remove what a run writes, and nothing else."""
        for path in map(Path, self._scenario.files().values()):
            if path.resolve().parent == self.folder.resolve() and path.name in (NODES, LINKS):
                raise InputError(f"{path}: this run reads it and would overwrite it; choose a new folder")
        self._remove(SUMMARY, CHECKPOINT, LINKS, LEDGER, f"{TRACE}/{NUMBERED}.npz", f"{EVENTS}/{NUMBERED}.csv")

    def _remove(self, *patterns: str) -> None:
        for pattern in patterns:
            for path in list(self.folder.glob(pattern)):
                path.unlink()

    def record(self, record: SlotRecord) -> None:
        if self._trace:
            self._trace.add(record.columns)
        if record.events is not None:
            (self.folder / EVENTS).mkdir(exist_ok=True)
            signalling.write_events(self.folder / EVENTS / f"{record.slot:011d}.csv", record.events, self._network)

    def checkpoint(self, state: Columns) -> None:
        """The trace goes first, so it always reaches at least as far as the checkpoint."""
        if self._trace:
            self._trace.flush()
        save_arrays(self.folder / CHECKPOINT, state)

    def finish(self, totals: Totals, warnings: list[str]) -> None:
        network = self._network
        if self._trace:
            self._trace.flush()
        sums = {"rate_mbps": totals.rates_mbps, "active_fraction": totals.active, "mean_power_w": totals.powers_w}
        columns = {name: (values / totals.slots).tolist() for name, values in sums.items()}
        if network.has_places:
            tx, rx = network.places[network.ends.T, :2]
            columns["distance_m"] = np.hypot(*(tx - rx).T).tolist()
        network_files.write_links(network, self.folder / LINKS, columns)
        if self._scenario.control.mode != "ideal":
            signalling.write_ledger(self.folder / LEDGER, totals.ledger, network)
        atomic.write_json(self.folder / SUMMARY, summarise(self._scenario, network.links, totals, warnings))
