package trace

import (
	"bytes"
	"encoding/json"
)

// maxNesting reaches names such as _source.http.response.body.bytes.
const maxNesting = 6

// jsonLines reads one JSON object per line. A member of a nested object is named by its path.
type jsonLines struct {
	record *record
	origin origin
	name   []byte
}

type jsonObject map[string]json.RawMessage

func (*jsonLines) format() string {
	return "JSON Lines"
}

func (j *jsonLines) split(line []byte) verdict {
	members, verdict := decodeObject(line)
	j.collect("", members, maxNesting)

	return verdict
}

func decodeObject(line []byte) (jsonObject, verdict) {
	// Also accept a JSON array with one element per line.
	line = bytes.Trim(line, "[], \t")
	if len(line) == 0 {
		return nil, decoration
	}

	var members jsonObject
	if line[0] != '{' || json.Unmarshal(line, &members) != nil {
		return nil, malformed
	}

	return members, accepted
}

func (j *jsonLines) collect(prefix string, members jsonObject, depth int) {
	for name, value := range members {
		if value[0] == '{' && depth > 1 {
			inner, _ := decodeObject(value)
			j.collect(prefix+name+".", inner, depth-1)

			continue
		}

		j.name = append(append(j.name[:0], prefix...), name...)
		j.record.put(j.record.named(j.name, j.origin), scalar(value))
	}
}

// scalar returns the text of a valid string, number or false, and nil for other values. An array
// of one value, which is how Caddy logs a header, stands for that value.
func scalar(value []byte) []byte {
	switch {
	case len(value) == 0:
		return nil
	case value[0] == 'f' || value[0] == '-' || value[0] >= '0' && value[0] <= '9':
		return value
	case value[0] == '[':
		var elements []json.RawMessage
		if json.Unmarshal(value, &elements) != nil || len(elements) != 1 || elements[0][0] == '[' {
			return nil
		}

		return scalar(elements[0])
	case value[0] != '"':
		return nil
	case bytes.IndexByte(value, '\\') < 0:
		return bytes.TrimSpace(value[1 : len(value)-1])
	}

	var text string
	if json.Unmarshal(value, &text) != nil {
		return nil
	}

	return bytes.TrimSpace([]byte(text))
}
