package middleware

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/dwaylb/dway/internal/live/classify"
	"github.com/dwaylb/dway/internal/live/marks"
	"github.com/dwaylb/dway/priority"
)

// WithClass gives requests with the returned context a class, whatever their
// Priority header says. Class 0 is the most urgent. A class beyond those of the
// [Transport] or [Handler] counts as its last.
func WithClass(ctx context.Context, class priority.Class) context.Context {
	return marks.WithClass(ctx, class)
}

func classInContext(r *http.Request, _ int) (priority.Class, bool) { return marks.Class(r.Context()) }

// newClassifier returns one that finds a request's class in its context, or else in its header.
func newClassifier(classes int, trustHeader bool, fallback *priority.Class) (*classify.Classifier, error) {
	config := classify.Config{On: trustHeader || classes > 1, Classes: classes, Assigned: classInContext, TrustHeader: trustHeader}
	if fallback != nil {
		config.Default = new(int(*fallback))
	}
	classifier, err := classify.New(config)
	if wrong, ok := errors.AsType[classify.DefaultError](err); ok { // Its own message names a Caddyfile option.
		err = fmt.Errorf("the default class is %d: want less than the number of classes, %d", wrong.Class, wrong.Classes)
	}
	return classifier, err
}
