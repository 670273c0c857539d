"""Train the pocket model, with the Python of the environment that `scripts/cpu-vllm` makes.

python -m scripts.pocket.train
"""

import random
from pathlib import Path
from typing import NamedTuple

import torch
from transformers import BatchFeature, Qwen3VLProcessor

from .architecture import CONTROL_TOKENS, build_model, build_processor
from .lessons import Lesson, draw_lesson, zooms_on_every_card

BATCH = 32
IGNORED = -100


class Phase(NamedTuple):
    steps: int
    rate: float
    derailed_rows: int
    seed: int
    whole_scenes: int = 0


PHASES = [
    Phase(4000, 8e-4, derailed_rows=3, seed=0),
    # Without this one, a quarter of the traces stop before their answer is closed.
    Phase(1400, 6e-4, derailed_rows=0, seed=1),
    # Without this one it favours some cards, and a top-p of 0.8 rules the others out.
    Phase(2400, 1e-3, derailed_rows=0, seed=2, whole_scenes=8),
]


def collate(processor: Qwen3VLProcessor, lessons: list[Lesson]) -> BatchFeature:
    texts, reply_lengths = [], []
    for lesson in lessons:
        roles = ("user", "tool")[: len(lesson.images)]
        prompt = processor.tokenizer.apply_chat_template(
            [{"role": role, "content": [{"type": "image"}]} for role in roles],
            tools=[{}] if lesson.has_tools else None,
            chat_template=processor.chat_template,
            tokenize=False,
        )
        reply = lesson.reply + processor.tokenizer.eos_token
        texts.append(prompt + reply)
        reply_lengths.append(len(processor.tokenizer.encode(reply)))
    images = [image for lesson in lessons for image in lesson.images]
    batch = processor(text=texts, images=images, padding=True, return_tensors="pt")
    batch["labels"] = torch.full_like(batch["input_ids"], IGNORED)
    for row, end in enumerate(batch["attention_mask"].sum(dim=1)):
        reply_span = slice(end - reply_lengths[row], end)
        batch["labels"][row, reply_span] = batch["input_ids"][row, reply_span]
    return batch


def derail(batch: BatchFeature, row: int, processor: Qwen3VLProcessor, rng: random.Random) -> None:
    """Teach it to stop after a stray token. Otherwise one such sample rambles for thousands."""
    places = (batch["labels"][row] != IGNORED).nonzero().flatten().tolist()
    at = rng.choice(places[:-1])
    stray = rng.randrange(len(CONTROL_TOKENS), len(processor.tokenizer))
    if stray != batch["input_ids"][row, at]:
        batch["input_ids"][row, at] = stray
        batch["labels"][row, at] = IGNORED
        batch["labels"][row, places[places.index(at) + 1 :]] = processor.tokenizer.eos_token_id


def teach(model: torch.nn.Module, processor: Qwen3VLProcessor, phase: Phase) -> None:
    rng = random.Random(phase.seed)
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=0.01)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, phase.rate, total_steps=phase.steps)
    for step in range(phase.steps):
        lessons = [one for _ in range(phase.whole_scenes) for one in zooms_on_every_card(rng)]
        lessons += [draw_lesson(rng) for _ in range(BATCH - len(lessons))]
        batch = collate(processor, lessons)
        for row in range(phase.derailed_rows):
            derail(batch, row, processor, rng)
        loss = model(**batch).loss
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        if step % 50 == 0:
            print(f"step {step}: loss {loss.item():.4f}", flush=True)


def train(folder: Path) -> None:
    torch.manual_seed(0)
    processor = build_processor()
    model = build_model(processor.tokenizer)
    for phase in PHASES:
        teach(model, processor, phase)
    model.save_pretrained(folder)
    processor.save_pretrained(folder)


if __name__ == "__main__":
    train(Path(__file__).with_name("model"))
