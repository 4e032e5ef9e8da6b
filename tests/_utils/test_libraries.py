"""What happens where a library or a file system is not as usual."""

import errno
import re
import zipfile
from pathlib import Path

import pytest
from openpyxl import Workbook

from aht_gym import InputError, fit
from aht_gym.files.writing import locked
from support import run_python


def test_a_kernel_is_compiled_when_numbas_private_parts_have_changed():
    Path("kernel.py").write_text(
        "from numba.core.compiler import CompileResult\n"
        "del CompileResult._rebuild, CompileResult._reduce\n"
        "from aht_gym.core.beliefs import leading\n"
        "import numpy as np\n"
        "print(leading(np.array([[0.0], [2.0]]))[0][0])"
    )
    assert run_python("kernel.py").strip() == "1"


@pytest.mark.filterwarnings("ignore:flock not supported")
def test_a_file_system_without_flock_locks_too(monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    lock = Path(".lock")
    with locked(lock, "Busy."):  # noqa: SIM117
        with pytest.raises(InputError, match=r"delete \.lock"), locked(lock, "Busy."):
            pass
    with locked(lock, "Busy."):
        assert lock.exists()


def test_a_namespace_prefix_hides_no_formula():
    book = Workbook()
    for row in (["a", "b", "state"], [4.5, "=A2*9", "good"], [6.5, "=A3*9", "worn"]):
        book.active.append(row)
    book.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as plain, zipfile.ZipFile("d.xlsx", "w") as prefixed:
        for name in plain.namelist():
            text = plain.read(name).decode()
            if name.endswith("sheet1.xml"):
                text = re.sub(r"<(/?)(\w)", r"<\1x:\2", text).replace("xmlns=", "xmlns:x=")
            prefixed.writestr(name, text)
    with pytest.raises(InputError, match="B2 holds a formula with no saved value"):
        fit("d.xlsx", "state", subjects=False)
