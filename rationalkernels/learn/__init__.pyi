from .evaluation import Evaluation as Evaluation
from .evaluation import evaluate as evaluate
from .explaining.explanation import Explanation as Explanation
from .landmark_transformer import LandmarkTransformer as LandmarkTransformer
from .svc import RationalSVC as RationalSVC
from .svr import RationalSVR as RationalSVR
from .transformers import KernelTransformer as KernelTransformer
from .transformers import KernelVectorizer as KernelVectorizer
