package prompt

import (
	"fmt"
	"strings"
	"testing"

	"github.com/dwaylb/dway/balancer"
)

var longSystem = strings.Repeat("Be brief. ", 5000)

// conversations has the turns of each conversation. $S stands for a long system prompt.
var conversations = map[string][]string{
	"chat": {
		`{"model":"m","messages":[{"role":"system","content":"$S"},{"role":"user","content":"é?"}]}`,
		` { "stream":true, "messages": [{"content":"$S","role":"system"},{"role":"user","content":[{"type":"text","text":"\u00e9?"}]},
			{"role":"assistant","content":null,"tool_calls":[]},{"role":"tool","content":"1"},{"role":"user","content":"More."}],"model":"m"}`,
		`{"model":"m","cache_salt":null,"messages":[{"role":"system","content":"$S"},{"role":"user","content":"é?"},{"role":"assistant","content":"cut sh`,
	},
	"another question": {`{"model":"m","messages":[{"role":"system","content":"$S"},{"role":"user","content":"Why?"}]}`},
	"another system":   {`{"model":"m","messages":[{"role":"system","content":"Be long."},{"role":"user","content":"Why?"}]}`},
	"another model":    {`{"messages":[{"role":"system","content":"$S"},{"role":"user","content":"Why?"}],"model":"n"}`},
	"a salt":           {`{"model":"m","messages":[{"role":"system","content":"$S"},{"role":"user","content":"Why?"}],"cache_salt":"s"}`},
	"a cache key": {
		`{"model":"m","messages":[{"role":"system","content":"$S"},{"role":"user","content":"Why?"}],"prompt_cache_key":"k"}`,
		`{"model":"m","input":"And then?","previous_response_id":"r","prompt_cache_key":"k"}`,
	},
	"a stored conversation": {`{"model":"m","conversation":"c","input":"A"}`, `{"model":"m","conversation":{"id":"c"},"input":"B"}`},
	"shared context first": {
		`{"messages":[{"role":"assistant","content":"Hello."},{"role":"user","content":"$S"},{"role":"user","content":"A"}]}`,
		`{"messages":[{"role":"assistant","content":"Hello."},{"role":"user","content":"$S"},{"role":"user","content":"A"},{"role":"assistant","content":"B"}]}`,
	},
	"the same context": {`{"messages":[{"role":"assistant","content":"Hello."},{"role":"user","content":"$S"},{"role":"user","content":"B"}]}`},
	"an image":         {`{"messages":[{"role":"user","content":[{"type":"image_url","image_url":{"url":"a.png"}}]}]}`},
	"another image":    {`{"messages":[{"role":"user","content":[{"type":"image_url","image_url":{"url":"b.png"}}]}]}`},
	"anthropic": {
		`{"model":"c","system":"$S","messages":[{"role":"user","content":[{"type":"text","text":"Hi","cache_control":{"type":"ephemeral","ttl":"1h"}}]}]}`,
		`{"model":"c","messages":[{"role":"user","content":"Hi"},{"role":"assistant","content":"Yes?"}],"system":[{"type":"text","text":"$S"}]}`,
	},
	"responses": {
		`{"model":"r","instructions":"$S","input":"Hi"}`,
		`{"model":"r","instructions":"$S","input":[{"role":"user","content":[{"type":"input_text","text":"Hi"}]},{"type":"function_call","name":"f"}]}`,
	},
	"a template": {
		`{"prompt":"$S<|im_start|>user\nA<|im_end|>\n<|im_start|>assistant\n"}`,
		`{"prompt":["$S<|im_start|>user\nA<|im_end|>\n<|im_start|>assistant\nB<|im_end|>\n<|im_start|>assistant"]}`,
	},
	"the same template": {`{"prompt":"$S<|im_start|>user\nB<|im_end|>\n<|im_start|>assistant\n"}`},
	"plain text":        {`{"prompt":"$S"}`, `{"prompt":"$S and more"}`},
	"metadata in a block": {
		`{"system":[{"type":"text","text":"x-anthropic-billing-header: cc_version=2.1; cch=1fdf3;"},{"type":"text","text":"$S"}],"messages":[{"role":"user","content":"Fix it."}]}`,
		`{"system":[{"type":"text","text":"Request ID: 77"},{"type":"text","text":"$S"}],"messages":[{"role":"user","content":"Fix it."},{"role":"assistant","content":"Done."}]}`,
		`{"system":"$S","messages":[{"role":"user","content":"Fix it."}]}`,
	},
	"metadata in the text": {
		`{"messages":[{"role":"system","content":"x-billing-header: cch=1\n\n$S"},{"role":"user","content":"Fix it."}]}`,
		`{"messages":[{"role":"system","content":"x-billing-header: cch=2\n\n$S"},{"role":"user","content":"Fix it."}]}`,
	},
	"a sentence with a colon": {`{"system":"Persona: a pirate","messages":[{"role":"user","content":"Hi"}]}`},
	"another such sentence":   {`{"system":"Persona: a poet","messages":[{"role":"user","content":"Hi"}]}`},
	"SGLang's text": {
		`{"text":"<|im_start|>user\nC<|im_end|>\n<|im_start|>assistant\n","sampling_params":{}}`,
		`{"input_ids":null,"text":["<|im_start|>user\nC<|im_end|>\n<|im_start|>assistant\nD<|im_end|>\n<|im_start|>user\nE"]}`,
	},
	"Ollama's context": {
		`{"model":"o","prompt":"And?","context":[` + strings.Repeat("1,", 30) + `2,3,4]}`,
		`{"model":"o","prompt":"Why?","context":[` + strings.Repeat("1,", 30) + `2,3,4,5,6,7]}`,
	},
	"another context": {`{"model":"o","prompt":"And?","context":[` + strings.Repeat("1,", 30) + `9,3,4]}`},
	"a system in it":  {`{"model":"o","system":"` + strings.Repeat("Be brief. ", 40) + `","prompt":"And?","context":[` + strings.Repeat("1,", 120) + `2]}`},
	"the same in it":  {`{"model":"o","system":"` + strings.Repeat("Be brief. ", 40) + `","prompt":"And?","context":[` + strings.Repeat("1,", 120) + `3]}`},
	"tokens":          {`{"prompt":[1,2,3]}`, `{"prompt":[[1, 2, 3],[4]]}`},
}

func TestEachConversationHasOneKeyOfItsOwn(t *testing.T) {
	owners := map[balancer.Key]string{0: "no key"}
	for name, turns := range conversations {
		key := keyOf(strings.ReplaceAll(turns[0], "$S", longSystem))
		if other, taken := owners[key]; taken {
			t.Errorf("%s has the key of %s", name, other)
		}
		owners[key] = name
		for i, turn := range turns {
			if keyOf(strings.ReplaceAll(turn, "$S", longSystem)) != key {
				t.Errorf("%s: turn %d has another key", name, i+1)
			}
		}
	}
}

func TestRawPromptsOfAnyTemplateKeepTheirKeys(t *testing.T) {
	const system = "Use <b>model</b> and <param_name>model</param_name>, if a < b. "
	for _, template := range []struct{ user, reply string }{
		{"<|header_start|>user<|header_end|>\n\n%s<|eot|>", "<|header_start|>assistant<|header_end|>\n\n"},
		{"<|turn>user\n%s<turn|>\n", "<|turn>model\n"},
		{"<|start_header_id|>user<|end_header_id|>%s<|eot_id|>", "<|start_header_id|>assistant<|end_header_id|>"},
		{"<start_of_turn>user\n%s<end_of_turn>\n", "<start_of_turn>model\n"},
		{"<｜User｜>%s", "<｜Assistant｜>"}, {"<|user|>%s", "<|assistant|>"}, {"[INST]%s", "[/INST]"},
		{"<|start|>user<|message|>%s<|end|>", "<|start|>assistant to=search<|channel|>"},
		{"<|USER_TOKEN|>%s", "<|CHATBOT_TOKEN|>"}, {"<seed:bos>user\n%s", "<seed:bos>assistant\n"}, {"<new_turn>human\n%s", "<new_turn>bot\n"},
	} {
		key := func(turns ...string) balancer.Key {
			text := system
			for _, turn := range turns {
				text += fmt.Sprintf(template.user, turn) + template.reply + "Yes."
			}
			return keyOf(fmt.Sprintf(`{"prompt":%q}`, strings.TrimSuffix(text, "Yes.")))
		}
		if key("A") != key("A", "B", "C") || key("A") == key("B") {
			t.Errorf("%q does not mark the first reply", template.reply)
		}
	}
}

// Old and new proxies run side by side, so these keys must never change.
func TestKeysAreTheSameInEveryRelease(t *testing.T) {
	var keys []balancer.Key
	for _, name := range []string{"chat", "a salt", "a cache key", "anthropic", "responses", "a template", "plain text", "tokens"} {
		keys = append(keys, keyOf(strings.ReplaceAll(conversations[name][0], "$S", longSystem)))
	}
	if got, want := fmt.Sprint(keys), "[673903213 2321410359 623927968 2368576694 2654286473 2606815480 2628247510 3036659705]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestBodiesWithoutAPromptHaveNoKey(t *testing.T) {
	for _, body := range []string{
		"", "a=b", "{", "[]", `{"model":"m"}`, `{"messages":[]}`, `{"messages":7}`, `{"prompt":{}}`, `{"prompt":[]}`, `{"input":""}`,
		`{"messages":[{"role":"system","content":"cut sh`, `{"input":"And then?","previous_response_id":"r"}`,
		`{"messages":` + strings.Repeat("[", 1<<20),
	} {
		if key := keyOf(body); key != 0 {
			t.Errorf("%.60q has the key %d", body, key)
		}
	}
}
