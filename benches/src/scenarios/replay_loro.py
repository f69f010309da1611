"""Serves splice requests with Loro, and saves the document in the folder that is given."""

import json
import os
import sys

from loro import ExportMode, LoroDoc


def main(folder: str) -> None:
    document = LoroDoc()
    text = document.get_text("text")
    for number, line in enumerate(sys.stdin):
        request = json.loads(line)
        text.splice(request["at"], request["delete"], request["insert"])
        document.commit()
        sys.stdout.write(f'{{"ok":true,"rev":{number}}}\n')
    with open(os.path.join(folder, "document"), "wb") as file:
        file.write(document.export(ExportMode.Snapshot()))
        file.flush()
        os.fsync(file.fileno())


main(sys.argv[1])
