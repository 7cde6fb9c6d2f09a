package cmd

import (
	"strings"

	"mse/pkg/conf"
)

// sizeFlag is a number of bytes, written as in the configuration.
type sizeFlag int64

func (s *sizeFlag) Type() string   { return "SIZE" }
func (s *sizeFlag) String() string { return conf.FormatSize(int64(*s)) }

func (s *sizeFlag) Set(text string) error {
	bytes, err := conf.ParseSize(text)
	*s = sizeFlag(bytes)

	return err
}

// sizesFlag is a list of sizes, separated by commas. The flag may repeat.
type sizesFlag []int64

func (s *sizesFlag) Type() string { return "SIZE[,SIZE...]" }

func (s *sizesFlag) String() string {
	var formatted []string
	for _, bytes := range *s {
		formatted = append(formatted, conf.FormatSize(bytes))
	}

	return strings.Join(formatted, ",")
}

func (s *sizesFlag) Set(text string) error {
	for item := range strings.SplitSeq(text, ",") {
		bytes, err := conf.ParseSize(item)
		if err != nil {
			return err
		}

		*s = append(*s, bytes)
	}

	return nil
}
