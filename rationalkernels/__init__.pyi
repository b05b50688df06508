from .automata.corpus import Corpus as Corpus
from .automata.lattice import Lattice as Lattice
from .formats.items import corpus as corpus
from .formats.reading import read as read
from .formats.text.labels import read_labels as read_labels
from .formats.writing.corpora import write as write
from .kernels.base import Kernel as Kernel
from .kernels.catalog import alignment as alignment
from .kernels.catalog import edit_distance as edit_distance
from .kernels.catalog import gapped_kmer as gapped_kmer
from .kernels.catalog import gappy as gappy
from .kernels.catalog import load_grammar as load_grammar
from .kernels.catalog import mismatch as mismatch
from .kernels.catalog import ngram as ngram
from .kernels.catalog import pattern as pattern
from .kernels.expression import parse as parse
from .kernels.feature_matrix import Features as Features
from .kernels.writing import write_gram as write_gram
from .labeling import HMPerceptron as HMPerceptron
from .labeling import MarginalizedPerceptron as MarginalizedPerceptron
from .learn import KernelTransformer as KernelTransformer
from .learn import KernelVectorizer as KernelVectorizer
from .learn import RationalSVC as RationalSVC
from .support.errors import RationalKernelsError as RationalKernelsError
from .support.errors import RationalKernelsWarning as RationalKernelsWarning

__version__: str
