import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat
from scipy.io.matlab import MatlabObject

from d2dsim import InputError, read_channel

G = np.array([[1.0, 0, 2], [0, 3, 4]])
H = G + 1j * G[::-1]
OBJECT = MatlabObject(np.array([[(H,)]], [("H", object)]), "site")


def read(name, variable=None, axes="rx,tx", values="amplitude"):
    return read_channel(name, axes=axes, values=values, variable=variable).squeeze().tolist()


def cell(*rows):
    array = np.empty((len(rows), len(rows[0])), object)
    for j, k in np.ndindex(array.shape):
        array[j, k] = rows[j][k]
    return array


@pytest.mark.parametrize(
    ("content", "variable", "expected"),
    [
        ({"G": sparse.csc_array(G), "noise": 0.1}, None, G),
        ({"S": {"H": H, "note": "hi"}, "noise": 0.1}, None, H),
        ({"S": {"G": G, "in": {"H": sparse.csc_array(H)}}}, "S.in.H", H),
        ({"C": cell([G, "hi"], [1, H])}, "C{2, 2}", H),
        ({"S": np.array([[(G,), (H,)]], [("H", object)])}, "S(2).H", H),
        ({"H": H, "note": "hi", "names": cell(["a", "b"]), "mask": G > 0, "settings": {"noise": 0.1}}, None, H),
        ({"h": 2.0, "note": "hi"}, None, np.array(2.0)),
        ({"G": G, "site": OBJECT}, "G", G),
    ],
)
def test_an_array_is_found_wherever_matlab_keeps_it(content, variable, expected):
    savemat("h.mat", content)
    assert read("h.mat", variable) == expected.tolist()


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ({"noise": 0.1, "site": OBJECT}, "noise, site"),
        ({"G": G, "site": OBJECT}, "G, site"),
        ({"G": G, "S": {"H": H}}, r"G, S\.H"),
        ({"noise": 0.1, "mask": G > 0}, "noise, mask"),
        ({"h": 0.1, "weights": [1.0, 2]}, "h, weights"),
        ({"h": 1j, "places": G}, "h, places"),
        ({"C": cell([1.0, 2]), "places": G}, r"C\{1\}, C\{2\}, places"),
    ],
)
def test_no_array_is_chosen_by_passing_over_another(content, names):
    savemat("h.mat", content)
    with pytest.raises(InputError, match=f"h.mat: holds {names}; name one"):
        read("h.mat")


def test_an_object_of_a_modern_class_is_a_candidate_and_hides_no_array():
    def element(kind, data):
        return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)

    savemat("h.mat", {"G": G})
    saved = Path("h.mat").read_bytes()
    labels = b"".join(element(1, word) for word in (b"T", b"MCOS", b"table"))
    Path("h.mat").write_bytes(saved + element(14, element(6, struct.pack("=II", 17, 0)) + labels + saved[128:]))
    with pytest.raises(InputError, match=r"holds G, .*; name one"):
        read("h.mat")
    assert read("h.mat", "G") == G.tolist()


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_a_matrix_beside_a_number_and_a_note_in_an_npz(save):
    save("h.npz", noise=0.1, note="hi", H=H)
    assert read("h.npz") == H.tolist()


def test_what_numpy_and_hdf5_cannot_give_is_still_a_candidate():
    np.savez("h.npz", G=G, pickled={"H": H})
    with h5py.File("h.h5", "w") as file:
        file["G"], file["H"] = G, h5py.SoftLink("/elsewhere")
    for name in ("h.npz", "h.h5"):
        with pytest.raises(InputError, match="name one"):
            read(name)
        assert read(name, "G") == G.tolist()


def test_the_gaps_of_a_sparse_matrix_are_no_decibels():
    sparse.save_npz("g.npz", sparse.csr_array(G))
    assert read("g.npz") == G.tolist()
    with pytest.raises(InputError, match=r"0 dB, the strongest paths; .* -inf"):
        read("g.npz", values="db")


def test_structs_cells_and_sparse_matrices_of_v73():
    def marked(item, kind):
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File("h.mat", "w", userblock_size=512) as file:
        one, two = (marked(file.create_dataset(f"#refs#/{k}", data=k * G.T), "double").ref for k in (1, 2))
        marked(file.create_dataset("C", data=[[one, one], [two, one]], dtype=h5py.ref_dtype), "cell")
        marked(file.create_group("A"), "struct").create_dataset("G", data=[[one], [two]], dtype=h5py.ref_dtype)
        inner, matrix = (
            marked(marked(file.create_group("S"), "struct").create_group("G"), "double"),
            sparse.csc_array(G),
        )
        inner.update(data=2 * matrix.data, ir=matrix.indices.astype("u8"), jc=matrix.indptr.astype("u8"))
        inner.attrs["MATLAB_sparse"] = 2
    for variable in ("C{1,2}", "A(2).G", "S.G"):
        assert read("h.mat", variable) == (2 * G).tolist()


def test_octaves_hdf5_is_transposed_and_a_plain_one_is_not():
    with h5py.File("octave.mat", "w") as file:
        for name, kind, value in (("G", "matrix", G.T), ("noise", "scalar", 0.1), ("nothing", "matrix", [0, 0])):
            file[f"{name}/type"], file[f"{name}/value"] = np.bytes_(kind), value
            file[name].attrs["OCTAVE_NEW_FORMAT"] = 1
    with h5py.File("plain.mat", "w") as file:
        file["G"] = G
    assert read("octave.mat") == read("plain.mat") == G.tolist()
    assert read("octave.mat", "noise") == 0.1


def octave(name, kind, body="", **keys):
    return "".join(f"# {key}: {value}\n" for key, value in {"name": name, "type": kind, **keys}.items()) + body + "\n\n"


SIZE = {"rows": 2, "columns": 3}
MATRIX = octave("G", "matrix", " 1 0 2\n 0 3 4", **SIZE)
NOISE = octave("noise", "scalar", "0.1")


@pytest.mark.parametrize("name", ["h.mat", "h.txt"])
@pytest.mark.parametrize(
    ("text", "variable", "expected"),
    [
        (NOISE + MATRIX, None, G),
        (octave("note", "string", MATRIX, elements=1, length=len(MATRIX)) + MATRIX, None, G),
        (octave("H", "complex matrix", " (1,0) (0,3) (2,4)\n (0,1) (3,0) (4,2)", **SIZE), None, H),
        (octave("G", "int8 matrix", " 2 3\n 1\n 0\n 0\n 3\n 2\n 4", ndims=2), None, G),
        (octave("G", "sparse matrix", "1 1 1\n2 2 3\n1 3 2\n2 3 4", nnz=4, **SIZE), None, G),
        (octave("D", "diagonal matrix", "1\n1", **SIZE), None, np.eye(2, 3)),
        (octave("S", "scalar struct", " 1 1\n# length: 2", ndims=2) + NOISE + MATRIX + MATRIX, "S.G", G),
        (octave("C", "cell", rows=1, columns=2) + NOISE + MATRIX, "C{2}", G),
        (" 1.0e+00 0.0e+00 2.0e+00\n 0.0e+00 3.0e+00 4.0e+00\n", None, G),
    ],
)
def test_text_from_octave_and_save_ascii(name, text, variable, expected):
    Path(name).write_text(text)
    assert read(name, variable) == expected.tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MATRIX[:-4], "cannot be read"),
        (octave("C", "cell", rows=1, columns=2) + MATRIX, "ends inside"),
        (octave("f", "function handle", "@<anonymous>\n@() G\n# length: 1") + MATRIX + NOISE, "holds f, noise; name"),
        ("Octave-1-L\0", "save it with -v7"),
    ],
)
def test_what_octave_saved_and_cannot_be_read_is_refused(text, message):
    Path("h.mat").write_text(text)
    with pytest.raises(InputError, match=f"h.mat: .*{message}"):
        read("h.mat")


@pytest.mark.parametrize(
    "text",
    [
        "1.5+2i,0-1i\n3+0i,4\n",
        " (1.5e+00+2.0e+00j)  (0.0e+00+-1.0e+00j)\n (3.0e+00+0.0e+00j)  (4.0e+00+0.0e+00j)\n",
        "1,5 + 2i;-1i\n3;4\n",
        ",i,j\na,(1.5+2j),0-i\nb,3,4\n",
    ],
)
def test_complex_numbers_in_csv(text):
    Path("h.csv").write_text(text)
    assert read("h.csv") == [[1.5 + 2j, -1j], [3, 4]]


@pytest.mark.parametrize("slots", [2000, 300_000])
def test_one_wrong_bit_in_an_npz_is_found(slots):
    np.savez("h.npz", H=np.ones((slots, 1, 1), complex))
    assert read_channel("h.npz", axes="slot,rx,tx", slot=0) == 1
    content = bytearray(Path("h.npz").read_bytes())
    content[len(content) // 2] ^= 1
    Path("damaged.npz").write_bytes(content)
    Path("damaged.npz").replace("h.npz")
    with pytest.raises(InputError, match=r"h\.npz: cannot be read .*CRC"):
        read_channel("h.npz", axes="slot,rx,tx", slot=0)
