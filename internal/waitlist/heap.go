package waitlist

import "container/heap"

// ranked is a member of at most one [ranking].
type ranked[T any] interface {
	before(other T) bool
	place() *int
}

// ranking is a heap whose members know their places, so that any of them can move or leave.
type ranking[T ranked[T]] []T

func (r *ranking[T]) add(member T)    { heap.Push(r, member) }
func (r *ranking[T]) move(member T)   { heap.Fix(r, *member.place()) }
func (r *ranking[T]) remove(member T) { heap.Remove(r, *member.place()) }

// The rest implement [heap.Interface].

func (r *ranking[T]) Len() int           { return len(*r) }
func (r *ranking[T]) Less(i, j int) bool { return (*r)[i].before((*r)[j]) }

func (r *ranking[T]) Swap(i, j int) {
	members := *r
	members[i], members[j] = members[j], members[i]
	*members[i].place(), *members[j].place() = i, j
}

func (r *ranking[T]) Push(member any) {
	*member.(T).place() = len(*r)
	*r = append(*r, member.(T))
}

func (r *ranking[T]) Pop() any {
	var none T
	last := len(*r) - 1
	member := (*r)[last]
	(*r)[last], *r = none, (*r)[:last]
	return member
}
