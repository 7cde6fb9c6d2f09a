package trace

import (
	"bytes"
	"encoding/json"
)

const (
	// maxNesting reaches names such as http.response.body.bytes.
	maxNesting = 4

	maxRememberedNames = 1024
)

// jsonLines reads one JSON object per line. A member of a nested object is named by its path.
type jsonLines struct {
	record
	ranks [fieldCount]int
	names map[string]*meaning // saves working out the same names on every line
}

func (j *jsonLines) parse(line []byte, request *Request) verdict {
	// Also accept a JSON array with one element per line.
	line = bytes.Trim(line, "[], \t")
	if len(line) == 0 {
		return decoration
	}

	j.values = [fieldCount][]byte{}
	if line[0] != '{' || !j.collect("", line, maxNesting) {
		return malformed
	}

	return j.interpret(request)
}

func (j *jsonLines) collect(prefix string, object []byte, depth int) bool {
	var members map[string]json.RawMessage
	if json.Unmarshal(object, &members) != nil {
		return false
	}

	for name, value := range members {
		if value[0] == '{' && depth > 1 {
			j.collect(prefix+name, value, depth-1)
			continue
		}

		found := j.meaningOf(prefix + name)
		if found == nil || len(j.values[found.field]) > 0 && j.ranks[found.field] < found.rank {
			continue
		}

		if text := scalar(value); len(text) > 0 {
			j.values[found.field], j.ranks[found.field] = text, found.rank
		}
	}

	return true
}

func (j *jsonLines) meaningOf(name string) *meaning {
	if found, remembered := j.names[name]; remembered {
		return found
	}

	if j.names == nil || len(j.names) == maxRememberedNames {
		j.names = map[string]*meaning{}
	}

	j.names[name] = nil
	if found, known := meaningOf(name); known {
		j.names[name] = &found
	}

	return j.names[name]
}

// scalar returns the text of a valid string, number or false, and nil for other values.
func scalar(value []byte) []byte {
	switch {
	case value[0] == 'f' || value[0] == '-' || value[0] >= '0' && value[0] <= '9':
		return value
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
