"""Convert the pocket model for llama.cpp, with the converter in a llama.cpp source tree.

"$(scripts/cpu-vllm setup)/bin/python" -m scripts.pocket.to_gguf LLAMA_CPP_FOLDER
"""

import runpy
import sys
from importlib import import_module
from pathlib import Path

HERE = Path(__file__).parent

if __name__ == "__main__":
    source = Path(sys.argv[1])
    sys.path[:0] = [str(source), str(source / "gguf-py")]
    # The converter knows tokenizers by a checksum. Ours splits text as GPT-2's does.
    import_module("conversion.base").TextModel.get_vocab_base_pre = lambda *unused: "gpt-2"
    (HERE / "gguf").mkdir(exist_ok=True)
    for name, flags in {"pocket-qwen3-vl": [], "mmproj-pocket-qwen3-vl": ["--mmproj"]}.items():
        out = HERE / "gguf" / f"{name}.gguf"
        sys.argv[1:] = [str(HERE / "model"), "--outfile", str(out), "--outtype", "f32", *flags]
        runpy.run_path(str(source / "convert_hf_to_gguf.py"), run_name="__main__")
