package cmd

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// choiceFlag takes one word from a fixed set.
type choiceFlag[T ~string] struct {
	chosen *T
	words  []T
}

func addChoiceFlag[T ~string](command *cobra.Command, chosen *T, name, usage string, words ...T) {
	addWordFlag(command, choiceFlag[T]{chosen: chosen, words: words}, name, usage, plainWords(words))
}

func (f choiceFlag[T]) Type() string   { return "NAME" }
func (f choiceFlag[T]) String() string { return string(*f.chosen) }

func (f choiceFlag[T]) Set(text string) error {
	if !slices.Contains(f.words, T(text)) {
		return fmt.Errorf("want one of %s", strings.Join(plainWords(f.words), ", "))
	}

	*f.chosen = T(text)

	return nil
}

// choicesFlag takes words from a fixed set, separated by commas. The flag may repeat.
type choicesFlag[T ~string] struct {
	chosen *[]T
	words  []T
}

func addChoicesFlag[T ~string](command *cobra.Command, chosen *[]T, name, usage string, words ...T) {
	addWordFlag(command, choicesFlag[T]{chosen: chosen, words: words}, name, usage, plainWords(words))
}

func (f choicesFlag[T]) Type() string   { return "NAME" }
func (f choicesFlag[T]) String() string { return strings.Join(plainWords(*f.chosen), ",") }

func (f choicesFlag[T]) Set(text string) error {
	for word := range strings.SplitSeq(text, ",") {
		one := choiceFlag[T]{chosen: new(T), words: f.words}
		if err := one.Set(word); err != nil {
			return err
		}

		*f.chosen = append(*f.chosen, *one.chosen)
	}

	return nil
}

// addWordFlag adds a flag whose words are listed in the help and completed by the shell.
func addWordFlag(command *cobra.Command, flag pflag.Value, name, usage string, words []string) {
	command.Flags().Var(flag, name, usage+": "+strings.Join(words, ", "))
	cobra.CheckErr(command.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)))
}

func plainWords[T ~string](words []T) []string {
	texts := make([]string, len(words))
	for i, word := range words {
		texts[i] = string(word)
	}

	return texts
}
