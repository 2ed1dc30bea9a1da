"""Writes each dashboard's JSON."""

from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from dashboards import clinical, operations


def files() -> dict[Path, str]:
    encoder, folder = JSONEncoder(sort_keys=True, indent=2), Path(__file__).parent
    boards = {"clinical": clinical.DASHBOARD, "operations": operations.DASHBOARD}
    return {folder / f"{name}.json": encoder.encode(each) + "\n" for name, each in boards.items()}


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, encoding="utf-8")
