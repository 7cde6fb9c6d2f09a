package scripttest

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
)

func jsonCommand(s *script, args []string) (string, error) {
	s.usage(len(args) == 2, "json PATH VALUE")

	var documents []any

	decoder := json.NewDecoder(strings.NewReader(s.ReadFile("stdout")))
	decoder.UseNumber()

	for decoder.More() {
		documents = append(documents, nil)
		s.Check(decoder.Decode(&documents[len(documents)-1]))
	}

	// JSON Lines with one line look like one document, so both readings are tried.
	value, found := descend(documents, args[0])
	if !found && len(documents) == 1 {
		value, found = descend(documents[0], args[0])
	}

	if got := fmt.Sprint(value); !found || !s.satisfies(got, args[1]) {
		return "", fmt.Errorf("%s is %s, not %s", args[0], got, args[1])
	}

	return "", nil
}

func descend(value any, path string) (_ any, found bool) {
	for step := range strings.SplitSeq(path, "/") {
		switch container := value.(type) {
		case map[string]any:
			value, found = container[step]
		case []any:
			value, found = element(container, step)
		default:
			found = false
		}

		if !found {
			return nil, false
		}
	}

	return value, true
}

// element returns the list's element at an index, or its length for "#".
func element(list []any, step string) (_ any, found bool) {
	if step == "#" {
		return len(list), true
	}

	index, err := strconv.Atoi(step)
	if err != nil || index < 0 || index >= len(list) {
		return nil, false
	}

	return list[index], true
}

func (s *script) satisfies(got, want string) bool {
	if pattern, isPattern := strings.CutPrefix(want, "~"); isPattern {
		return s.regexp(pattern).MatchString(got)
	}

	if !strings.HasPrefix(want, ">") && !strings.HasPrefix(want, "<") {
		return got == want
	}

	bound, err := strconv.ParseFloat(want[1:], 64)
	s.Check(err)

	number, err := strconv.ParseFloat(got, 64)

	return err == nil && (want[0] == '>' && number > bound || want[0] == '<' && number < bound)
}
