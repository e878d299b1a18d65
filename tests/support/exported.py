"""Exported tokenizers, opened as their users open them, and a chat template to export."""

import os

MARKERS = ["<|turn|>", "<|over|>"]

CHAT_TEMPLATE = """\
{% for message in messages %}
<|turn|>{{ message.role }}
{% if message.role == "assistant" %}
{% generation %}{{ message.content }}<|over|>{% endgeneration %}
{% else %}
{{ message.content }}<|over|>
{%- endif %}
{% endfor %}
{% if add_generation_prompt %}
<|turn|>assistant
{% endif %}
"""


def load(folder, **options):
    os.environ["HF_HUB_OFFLINE"] = "1"
    from transformers import AutoTokenizer

    return AutoTokenizer.from_pretrained(folder, **options)
