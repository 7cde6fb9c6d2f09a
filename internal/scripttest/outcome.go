package scripttest

import (
	"errors"
	"fmt"
	"os/exec"
	"strconv"
	"time"
)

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
	s.usage(len(args) > 0 && commands()[args[0]] != nil, "retry COMMAND..., where COMMAND is one that package scripttest defines")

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
