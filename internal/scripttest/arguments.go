package scripttest

import (
	"flag"
	"io"
	"regexp"
	"strings"
)

// usage fails the script whether or not the command is negated.
func (s *script) usage(ok bool, synopsis string) {
	if !ok {
		s.Fatalf("usage: %s", synopsis)
	}
}

// parse reads flags wherever they stand, and returns the other arguments.
func (s *script) parse(flags *flag.FlagSet, args []string) (others []string) {
	flags.SetOutput(io.Discard)

	for {
		s.Check(flags.Parse(args))

		if flags.NArg() == 0 {
			return others
		}

		others = append(others, flags.Arg(0))
		args = flags.Args()[1:]
	}
}

// verb takes "[-name N] VERB" off the front of the arguments.
func (s *script) verb(args []string, defaultName string) (name, verb string, rest []string) {
	name = defaultName
	if len(args) > 1 && args[0] == "-name" {
		name, args = args[1], args[2:]
	}

	s.usage(len(args) > 0, "[-name N] VERB ...")

	return name, args[0], args[1:]
}

// regexp compiles a pattern as testscript does, with ^ and $ at every line.
func (s *script) regexp(pattern string) *regexp.Regexp {
	compiled, err := regexp.Compile("(?m)" + pattern)
	s.Check(err)

	return compiled
}

// repeated is a flag that may be given several times.
type repeated []string

func (r *repeated) String() string { return strings.Join(*r, ", ") }

func (r *repeated) Set(text string) error {
	*r = append(*r, text)

	return nil
}

func splitHeader(line string) (name, value string) {
	name, value, _ = strings.Cut(line, ":")

	return name, strings.TrimSpace(value)
}
