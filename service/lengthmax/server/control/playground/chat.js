// The editor of a chat: its messages, tools and template keywords.

const SAMPLE_CHAT = [
  { role: "system", content: "You are a helpful assistant." },
  { role: "user", content: "What is the longest river in the world?" },
];

class ChatEditor {
  constructor(root, onChange) {
    this.root = root;
    this.onChange = onChange;
    root.oninput = onChange;
    $("#add-message", root).onclick = () => {
      const role = this.messages().at(-1)?.role === "user" ? "assistant" : "user";
      $("textarea", this.add({ role, content: "" })).focus();
      onChange();
    };
    for (const message of SAMPLE_CHAT) this.add(message);
  }

  add({ role, content }) {
    const row = fromTemplate("#message");
    $("select", row).value = role;
    $("textarea", row).value = content;
    $("button", row).onclick = () => {
      row.remove();
      this.onChange();
    };
    return $("#messages", this.root).appendChild(row);
  }

  messages() {
    return [...$("#messages", this.root).children].map((row) => ({
      role: $("select", row).value,
      content: $("textarea", row).value,
    }));
  }

  /** The fields of a request to `/tokenize`, each as JSON. Throws if one is not. */
  fields() {
    const ending = $("#ending", this.root).value;
    return {
      messages: JSON.stringify(this.messages()),
      add_generation_prompt: String(ending === "prompt"),
      continue_final_message: String(ending === "continue"),
      sanitize_control_tokens: String($("#sanitize", this.root).checked),
      tools: this.typedJson("#tools", "tools"),
      chat_template_kwargs: this.typedJson("#keywords", "keywords"),
    };
  }

  /** As it was typed: parsing would turn 1.0 into 1, which a template prints differently. */
  typedJson(selector, name) {
    const json = $(selector, this.root).value.trim() || "null";
    try {
      JSON.parse(json);
    } catch (error) {
      throw new Error(`The ${name} are not JSON: ${error.message}`);
    }
    return json;
  }
}
