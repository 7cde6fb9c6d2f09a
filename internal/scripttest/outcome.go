package scripttest

import (
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// regexp compiles a pattern as testscript does, with ^ and $ at every line.
func (s *script) regexp(pattern string) *regexp.Regexp {
	compiled, err := regexp.Compile("(?m)" + pattern)
	s.Check(err)

	return compiled
}

func exitsCommand(s *script, args []string) (string, error) {
	pattern := ""
	if len(args) > 1 && args[0] == "-stdout" {
		pattern, args = args[1], args[2:]
	}

	s.usage(len(args) >= 2, "exits [-stdout REGEXP] CODE PROGRAM ARG...")

	code := 0

	err := s.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		code = exit.ExitCode()
	} else {
		s.Check(err)
	}

	switch {
	case strconv.Itoa(code) != args[0]:
		return "", fmt.Errorf("the exit code is %d, not %s", code, args[0])
	case !s.regexp(pattern).MatchString(s.ReadFile("stdout")):
		return "", fmt.Errorf("stdout does not match %s", pattern)
	}

	return "", nil
}

func retryCommand(s *script, args []string) (output string, err error) {
	s.usage(len(args) > 0 && commands()[args[0]] != nil, "retry COMMAND..., of the harness's own")

	err = eventually(func() (err error) {
		output, err = commands()[args[0]](s, args[1:])

		return err
	})

	return output, err
}

func sleepCommand(s *script, args []string) (string, error) {
	s.usage(len(args) == 1, "sleep DURATION")

	duration, err := time.ParseDuration(args[0])
	s.Check(err)
	time.Sleep(duration)

	return "", nil
}

func captureCommand(s *script, args []string) (string, error) {
	s.usage(len(args) == 2, "capture VAR REGEXP")

	match := s.regexp(args[1]).FindStringSubmatch(s.ReadFile("stdout"))
	if match == nil {
		return "", fmt.Errorf("stdout does not match %s", args[1])
	}

	s.Setenv(args[0], match[min(1, len(match)-1)])

	return "", nil
}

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
			index, err := strconv.Atoi(step)
			if found = err == nil && index >= 0 && index < len(container); found {
				value = container[index]
			} else if found = step == "#"; found {
				value = len(container)
			}
		default:
			found = false
		}

		if !found {
			return nil, false
		}
	}

	return value, true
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
