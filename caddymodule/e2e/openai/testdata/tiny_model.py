"""Writes a llama model of random weights to the given path. It loads and answers in milliseconds."""
import string
import sys

import gguf
import numpy

WIDTH, HIDDEN, HEADS = 64, 128, 2
random = numpy.random.default_rng(1)

special = ["<unk>", "<s>", "</s>"]
single_bytes = [f"<0x{byte:02X}>" for byte in range(256)]
letters = ["▁"] + list(string.ascii_letters)
tokens = special + single_bytes + letters
kinds = [gguf.TokenType.UNKNOWN] + [gguf.TokenType.CONTROL] * 2
kinds += [gguf.TokenType.BYTE] * len(single_bytes) + [gguf.TokenType.NORMAL] * len(letters)

model = gguf.GGUFWriter(sys.argv[1], "llama")
model.add_context_length(8192)
model.add_embedding_length(WIDTH)
model.add_feed_forward_length(HIDDEN)
model.add_block_count(1)
model.add_head_count(HEADS)
model.add_layer_norm_rms_eps(1e-5)
model.add_tokenizer_model("llama")
model.add_token_list(tokens)
model.add_token_scores([0.0] * len(tokens))
model.add_token_types(kinds)


def weights(*shape):
    return random.normal(size=shape).astype(numpy.float32)


# Only letters can win, since llama.cpp fails a reply that is not UTF-8.
output = 4 * weights(len(tokens), WIDTH)
output[: -len(letters)] = 0
model.add_tensor("output.weight", output)
model.add_tensor("token_embd.weight", weights(len(tokens), WIDTH))
for name in ("output_norm", "blk.0.attn_norm", "blk.0.ffn_norm"):
    model.add_tensor(f"{name}.weight", numpy.ones(WIDTH, numpy.float32))
for name in ("attn_q", "attn_k", "attn_v", "attn_output"):
    model.add_tensor(f"blk.0.{name}.weight", weights(WIDTH, WIDTH) / WIDTH)
for name, shape in (("ffn_gate", (HIDDEN, WIDTH)), ("ffn_up", (HIDDEN, WIDTH)), ("ffn_down", (WIDTH, HIDDEN))):
    model.add_tensor(f"blk.0.{name}.weight", weights(*shape) / WIDTH)

model.write_header_to_file()
model.write_kv_data_to_file()
model.write_tensors_to_file()
model.close()
