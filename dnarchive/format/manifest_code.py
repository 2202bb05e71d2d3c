"""The Reed-Solomon code over the manifest: reedsolo's default GF(256) code, with as much parity as data.

A codeword is a row of an array. Parity and erasures are computed for all rows at once, which reedsolo
would take minutes to do for a large manifest. reedsolo itself corrects the rare rows that hold errors.
"""

import threading
from functools import cache, lru_cache
from importlib.util import find_spec, module_from_spec
from types import ModuleType

import numpy as np

POLYNOMIAL = 0x11D
ORDER = 255  # of the field's multiplicative group, which 2 generates
MAX_DATA_BYTES = ORDER // 2
ERROR_CHECKS = 8  # errors pass so many checks once in 2^64 times, and the frame's CRC stands behind them
FEW_WORDS = 32  # for up to so many codewords, one big look-up beats a table for each position


def _field_tables() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    powers = [1]
    while len(powers) < ORDER:
        powers.append(powers[-1] << 1 ^ (POLYNOMIAL if powers[-1] & 0x80 else 0))
    power = np.array(powers, np.uint8)
    log = np.zeros(256, np.int32)  # 0 has none, and so adds nothing to a sum of logs
    log[power] = np.arange(ORDER)
    product = power[(log[:, None] + log) % ORDER]
    product[0] = product[:, 0] = 0
    return power, log, product


_POWER, _LOG, _PRODUCT = _field_tables()
_REEDSOLO_LOCK = threading.Lock()  # each new codec rebuilds the tables that all codecs share


def encode(data: np.ndarray) -> np.ndarray:
    """Codewords (words, 2k) of `data` (words, k): the data, then its parity."""
    words = np.concatenate([data, np.zeros_like(data)], axis=1)
    is_parity = np.arange(words.shape[1]) >= data.shape[1]
    return fill_erasures(words, is_parity[None, :])


def fill_erasures(words: np.ndarray, erased: np.ndarray) -> np.ndarray:
    """`words` (words, 2k) with up to k erased bytes in each worked out from the others.

    Position j has the locator X_j = 2^(2k-1-j). With L(x) the product of x + X_e over the erased e,
    c_e = sum over the known j of c_j L(X_j) / (X_j + X_e), divided by L'(X_e).
    """
    log_weights, weighted = _weigh(words, erased)
    sums = _times_matrix(weighted, _POWER[-_log_gaps(words.shape[1]).astype(np.int32) % ORDER])
    return np.where(erased, _PRODUCT[sums, _POWER[-log_weights % ORDER]], words)


def free_of_errors(words: np.ndarray, erased: np.ndarray) -> np.ndarray:
    """Whether each word's known bytes fit a codeword, as far as the parity that its erasures leave can tell.

    If they do, the sum over the known j of c_j L(X_j) X_j^i is 0 for each i below that spare parity.
    """
    length = words.shape[1]
    checks = np.arange(ERROR_CHECKS)
    _, weighted = _weigh(words, erased)
    sums = _times_matrix(weighted, _POWER[np.outer(np.arange(length)[::-1], checks) % ORDER])
    spare = length // 2 - erased.sum(axis=1, keepdims=True)
    return ((sums == 0) | (checks >= spare)).all(axis=1)


def correct(word: np.ndarray, erased: np.ndarray) -> np.ndarray | None:
    """The codeword near one word that has errors as well as erasures, or None."""
    with _REEDSOLO_LOCK:
        reedsolo = _private_reedsolo()
        codec = reedsolo.RSCodec(len(word) // 2, prim=POLYNOMIAL)
        try:
            corrected = codec.decode(bytearray(word.tobytes()), erase_pos=np.flatnonzero(erased).tolist())[1]
        except (reedsolo.ReedSolomonError, ZeroDivisionError):
            return None
    return np.frombuffer(corrected, np.uint8)


@cache
def _private_reedsolo() -> ModuleType:
    """An instance that no import gives. reedsolo keeps its field in globals, and the program may use another field."""
    spec = find_spec("reedsolo")
    if spec is None or spec.loader is None:
        raise ModuleNotFoundError("No module named 'reedsolo'", name="reedsolo")
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _weigh(words: np.ndarray, erased: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log of L(X_j), or of L'(X_j) where j is erased; and c_j L(X_j), which is 0 there."""
    log_weights = (erased.astype(np.float32) @ _log_gaps(words.shape[1])).astype(np.int32) % ORDER
    return log_weights, np.where(erased, np.uint8(0), _PRODUCT[words, _POWER[log_weights]])


@lru_cache(maxsize=4)
def _log_gaps(length: int) -> np.ndarray:
    """The log of X_i + X_j, in floats: they multiply fast, and sums this small are exact in them."""
    locators = _POWER[:length][::-1]
    return _LOG[locators[:, None] ^ locators].astype(np.float32)


def _times_matrix(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    if len(rows) <= FEW_WORDS:
        return np.bitwise_xor.reduce(_PRODUCT[rows[:, :, None], matrix], axis=1)
    result = np.zeros((len(rows), matrix.shape[1]), np.uint8)
    for position in np.flatnonzero(rows.any(axis=0)):
        result ^= _PRODUCT.take(matrix[position], axis=1).take(rows[:, position], axis=0)
    return result
