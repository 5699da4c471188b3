/* SPDX-License-Identifier: MIT */
/*
 * C++17 classes over <waitgroup.h>. See waitgroup.hpp(3).
 *
 * Each class is move-only and closes its handle when it is destroyed. An error is thrown as
 * std::system_error with the C call's error number, except that a call with a timeout returns false
 * when the time runs out.
 */
#ifndef WAITGROUP_HPP
#define WAITGROUP_HPP

#include <waitgroup.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <chrono>
#include <cmath>
#include <cstdint>
#include <exception>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <system_error>
#include <type_traits>
#include <utility>
#include <vector>

namespace wg
{

/* Stands in for a name: the object has none, and is shared by fork(). */
struct anonymous_t {
	explicit anonymous_t() = default;
};

inline constexpr anonymous_t anonymous{};

/* What to open, and how. A name alone creates the object if it is missing, for this user only. */
class location
{
public:
	location(std::string name, unsigned flags = WG_CREATE, mode_t mode = 0600)
		: name_(std::move(name)), flags_(flags), mode_(mode)
	{
		if (name_.find('\0') != std::string::npos)
			throw std::system_error(EINVAL, std::generic_category(),
			                        "a name with a NUL");
	}

	location(const char *name, unsigned flags = WG_CREATE, mode_t mode = 0600)
		: location(std::string(name ? name : ""), flags, mode)
	{
	}

	location(anonymous_t) : flags_(WG_ANONYMOUS), mode_(0600)
	{
	}

	const char *name() const noexcept
	{
		return flags_ & WG_ANONYMOUS ? nullptr : name_.c_str();
	}

	unsigned flags() const noexcept
	{
		return flags_;
	}

	mode_t mode() const noexcept
	{
		return mode_;
	}

private:
	std::string name_;
	unsigned flags_;
	mode_t mode_;
};

namespace detail
{

template <class Result> Result check(Result result)
{
	if (result >= 0)
		return result;
	throw std::system_error(static_cast<int>(-result), std::generic_category(),
	                        wg_strerror(static_cast<int>(result)));
}

inline bool in_time(int result)
{
	return result != -ETIMEDOUT && check(result) >= 0;
}

template <auto Free> struct deleter {
	template <class Object> void operator()(Object *object) const noexcept
	{
		Free(object);
	}
};

/* `call` is given the address at which to store its result, which then belongs to a Pointer. */
template <class Pointer, class Call> Pointer make(Call call)
{
	typename Pointer::pointer object = nullptr;

	check(call(&object));
	return Pointer(object);
}

/* It rounds up. A negative duration only tries, and one of centuries has no limit. */
template <class Rep, class Period> std::int64_t timeout(std::chrono::duration<Rep, Period> time)
{
	const double count = std::chrono::duration<double, std::nano>(time).count();

	if (count >= 9e18)
		return WG_FOREVER;
	return count > 0 ? static_cast<std::int64_t>(std::ceil(count)) : 0;
}

/* In floating point, since time_point::max() overflows when it is converted to a finer unit. */
template <class Clock, class Duration>
std::chrono::duration<long double> until(std::chrono::time_point<Clock, Duration> time)
{
	using seconds = std::chrono::duration<long double>;

	return seconds(time.time_since_epoch()) - seconds(Clock::now().time_since_epoch());
}

/* One timeout over several calls. A wait with no limit never reads the clock. */
class countdown
{
public:
	explicit countdown(std::int64_t total) : timeout_(total)
	{
		if (is_running())
			start_ = std::chrono::steady_clock::now();
	}

	std::int64_t left() const
	{
		if (!is_running())
			return timeout_;
		return std::max<std::int64_t>(
			0, timeout_ - timeout(std::chrono::steady_clock::now() - start_));
	}

private:
	bool is_running() const noexcept
	{
		return timeout_ != 0 && timeout_ != WG_FOREVER;
	}

	std::int64_t timeout_;
	std::chrono::steady_clock::time_point start_;
};

/* For a lock whose last writer died. It returns repaired and held, or throws and unlocks. */
template <class Repair, class Consistent, class Unlock, class... Index>
void repair(const Repair &function, Consistent consistent, Unlock unlock, Index... index)
{
	try {
		if (!function)
			throw std::system_error(EOWNERDEAD, std::generic_category(),
			                        "a writer died, and there is no repair function");
		function(index...);
		check(consistent());
	} catch (...) {
		unlock();
		throw;
	}
}

} // namespace detail

using status = std::unique_ptr<wg_status, detail::deleter<wg_status_free>>;

inline status stat(const std::string &name)
{
	return detail::make<status>(
		[&](auto result) { return wg_stat(location(name).name(), result); });
}

inline void unlink(const std::string &name)
{
	detail::check(wg_unlink(location(name).name()));
}

/*
 * A running task. Its destructor leaves with status 1 if an exception is unwinding the scope that
 * holds it, and otherwise with success. That is a guess: it cannot see a thread's cancellation, or
 * an exception that was caught before it ran. group::run() does not guess.
 */
class task
{
public:
	task(task &&other) noexcept
	{
		*this = std::move(other);
	}

	task &operator=(task &&other) noexcept
	{
		if (this != &other) {
			finish();
			group_ = std::move(other.group_);
			task_ = std::exchange(other.task_, nullptr);
			must_leave_ = other.must_leave_;
			/* It may have come from another thread, with that thread's count. */
			exceptions_ = std::min(other.exceptions_, std::uncaught_exceptions());
		}
		return *this;
	}

	~task()
	{
		finish();
	}

	void leave(int exit_status = 0)
	{
		detail::check(wg_leave(std::exchange(task_, nullptr), exit_status));
	}

	/* A phase that failed throws EOWNERDEAD or ECANCELED. */
	void arrive(unsigned flags = 0)
	{
		detail::check(wg_arrive(task_, WG_FOREVER, flags));
	}

	template <class Rep, class Period>
	[[nodiscard]] bool arrive_for(std::chrono::duration<Rep, Period> time, unsigned flags = 0)
	{
		return detail::in_time(wg_arrive(task_, detail::timeout(time), flags));
	}

	wg_task *native_handle() const noexcept
	{
		return task_;
	}

private:
	friend class group;

	task(std::shared_ptr<wg_group> owner, wg_task *handle) noexcept
		: group_(std::move(owner)), task_(handle), exceptions_(std::uncaught_exceptions())
	{
	}

	void succeed()
	{
		if (task_)
			leave();
	}

	void finish() noexcept
	{
		if (task_)
			wg_leave(std::exchange(task_, nullptr),
			         must_leave_ || std::uncaught_exceptions() > exceptions_);
	}

	std::shared_ptr<wg_group> group_; /* closing the group would kill the task, and free it */
	wg_task *task_ = nullptr;
	int exceptions_ = 0;
	bool must_leave_ = false; /* only leave() can end it with success */
};

class group
{
public:
	explicit group(const location &where, std::int32_t initial = 0)
		: handle_(detail::make<std::unique_ptr<wg_group, detail::deleter<wg_close>>>(
			  [&](auto result) {
				  return wg_open(where.name(), where.flags(), where.mode(), initial,
		                                 result);
			  }))
	{
	}

	group(group &&) noexcept = default;
	group &operator=(group &&) noexcept = default;

	void add(std::int32_t delta = 1)
	{
		detail::check(wg_add(native_handle(), delta));
	}

	void done()
	{
		detail::check(wg_done(native_handle()));
	}

	/* A round that failed throws EOWNERDEAD or ECANCELED. */
	void wait(unsigned flags = 0)
	{
		detail::check(wg_timedwait(native_handle(), WG_FOREVER, flags));
	}

	template <class Rep, class Period>
	[[nodiscard]] bool wait_for(std::chrono::duration<Rep, Period> time, unsigned flags = 0)
	{
		return detail::in_time(wg_timedwait(native_handle(), detail::timeout(time), flags));
	}

	template <class Clock, class Duration>
	[[nodiscard]] bool wait_until(std::chrono::time_point<Clock, Duration> time,
	                              unsigned flags = 0)
	{
		return wait_for(detail::until(time), flags);
	}

	std::int64_t count()
	{
		return detail::check(wg_count(native_handle()));
	}

	/*
	 * Runs the function as a task, which succeeds only if the function returns, and gives its
	 * result. A function that can take a task& is given its own.
	 */
	template <class Function>
	decltype(auto) run(const std::string &label, Function &&function, unsigned flags = 0)
	{
		task own = join(label, flags);
		const auto call = [&]() -> decltype(auto) {
			if constexpr (std::is_invocable_v<Function>)
				return std::invoke(std::forward<Function>(function));
			else
				return std::invoke(std::forward<Function>(function), own);
		};
		using result = decltype(call());

		own.must_leave_ = true;
		if constexpr (std::is_void_v<result>) {
			call();
			own.succeed();
		} else {
			result value = call();

			own.succeed();
			return static_cast<result>(std::forward<result>(value));
		}
	}

	[[nodiscard]] task join(const std::string &label = {}, unsigned flags = 0)
	{
		wg_task *joined = nullptr;

		detail::check(wg_join(native_handle(), label.c_str(), WG_FOREVER, flags, &joined));
		return task(handle_, joined);
	}

	template <class Rep, class Period>
	[[nodiscard]] std::optional<task> try_join_for(std::chrono::duration<Rep, Period> time,
	                                               const std::string &label = {},
	                                               unsigned flags = 0)
	{
		wg_task *joined = nullptr;

		if (!detail::in_time(wg_join(native_handle(), label.c_str(), detail::timeout(time),
		                             flags, &joined)))
			return std::nullopt;
		return task(handle_, joined);
	}

	/* The child gets 0 and its task, and the parent gets the child's pid and no task. */
	[[nodiscard]] std::pair<pid_t, std::optional<task>> fork(const std::string &label = {},
	                                                         unsigned flags = 0)
	{
		wg_task *joined = nullptr;
		const pid_t pid = detail::check(
			wg_fork(native_handle(), label.c_str(), WG_FOREVER, flags, &joined));

		if (pid != 0)
			return {pid, std::nullopt};
		return {0, task(handle_, joined)};
	}

	void fail(const std::string &label, int exit_status = 1)
	{
		detail::check(wg_fail(native_handle(), label.c_str(), exit_status));
	}

	void cancel(const std::string &label = {})
	{
		detail::check(wg_cancel(native_handle(), label.c_str()));
	}

	bool canceled()
	{
		return detail::check(wg_canceled(native_handle())) != 0;
	}

	/* Returns at a cancel or, with WG_FAIL_FAST, at any failure. */
	void wait_for_cancel(unsigned flags = 0)
	{
		detail::check(wg_wait_for_cancel(native_handle(), WG_FOREVER, flags));
	}

	template <class Rep, class Period>
	[[nodiscard]] bool wait_for_cancel(std::chrono::duration<Rep, Period> time,
	                                   unsigned flags = 0)
	{
		return detail::in_time(
			wg_wait_for_cancel(native_handle(), detail::timeout(time), flags));
	}

	void clear()
	{
		detail::check(wg_clear(native_handle()));
	}

	void set_limit(std::uint32_t tasks)
	{
		detail::check(wg_set_limit(native_handle(), tasks));
	}

	wg::status status()
	{
		return detail::make<wg::status>(
			[&](auto result) { return wg_group_status(native_handle(), result); });
	}

	wg::status take_failures()
	{
		return detail::make<wg::status>(
			[&](auto result) { return wg_take_failures(native_handle(), result); });
	}

	void attach()
	{
		detail::check(wg_attach(native_handle()));
	}

	/* The caller closes the descriptor. */
	[[nodiscard]] int export_descriptor()
	{
		return detail::check(wg_export(native_handle()));
	}

	wg_group *native_handle() const noexcept
	{
		return handle_.get();
	}

private:
	std::shared_ptr<wg_group> handle_;
};

/*
 * It meets the standard's SharedTimedLockable requirements. After a writer's death, a lock call
 * runs the repair function with the mutex held exclusively, or throws EOWNERDEAD with it unlocked.
 */
class mutex
{
public:
	using repair_function = std::function<void()>;

	explicit mutex(const location &where, repair_function repair = {})
		: handle_(detail::make<decltype(handle_)>([&](auto result) {
			  return wg_mutex_open(where.name(), where.flags(), where.mode(), result);
		  })),
		  repair_(std::move(repair))
	{
	}

	void lock()
	{
		finish_lock(wg_mutex_lock(native_handle()));
	}

	[[nodiscard]] bool try_lock()
	{
		return finish_lock(wg_mutex_timedlock(native_handle(), 0, 0));
	}

	template <class Rep, class Period>
	[[nodiscard]] bool try_lock_for(std::chrono::duration<Rep, Period> time)
	{
		return finish_lock(wg_mutex_timedlock(native_handle(), detail::timeout(time), 0));
	}

	template <class Clock, class Duration>
	[[nodiscard]] bool try_lock_until(std::chrono::time_point<Clock, Duration> time)
	{
		return try_lock_for(detail::until(time));
	}

	void unlock() noexcept
	{
		wg_mutex_unlock(native_handle());
	}

	/* Unlocks, and has the next holder repair. Release any guard first. */
	void abandon()
	{
		detail::check(wg_mutex_abandon(native_handle()));
	}

	void lock_shared()
	{
		share(WG_FOREVER);
	}

	[[nodiscard]] bool try_lock_shared()
	{
		return share(0);
	}

	template <class Rep, class Period>
	[[nodiscard]] bool try_lock_shared_for(std::chrono::duration<Rep, Period> time)
	{
		return share(detail::timeout(time));
	}

	template <class Clock, class Duration>
	[[nodiscard]] bool try_lock_shared_until(std::chrono::time_point<Clock, Duration> time)
	{
		return try_lock_shared_for(detail::until(time));
	}

	void unlock_shared() noexcept
	{
		wg_mutex_runlock(native_handle());
	}

	void set_repair(repair_function repair)
	{
		repair_ = std::move(repair);
	}

	void attach()
	{
		detail::check(wg_mutex_attach(native_handle()));
	}

	/* The caller closes the descriptor. */
	[[nodiscard]] int export_descriptor()
	{
		return detail::check(wg_mutex_export(native_handle()));
	}

	wg_mutex *native_handle() const noexcept
	{
		return handle_.get();
	}

private:
	friend class condition;
	friend class waitset;

	bool finish_lock(int result)
	{
		if (result == WG_OWNER_DIED)
			detail::repair(
				repair_, [&] { return wg_mutex_consistent(native_handle()); },
				[&] { unlock(); });
		return detail::in_time(result);
	}

	/* A reader cannot repair, so it becomes a writer for that long. */
	bool share(std::int64_t timeout)
	{
		for (const detail::countdown time(timeout);; unlock()) {
			const int result =
				wg_mutex_timedlock(native_handle(), time.left(), WG_SHARED);

			if (result != WG_OWNER_DIED)
				return detail::in_time(result);
			unlock_shared();
			if (!finish_lock(wg_mutex_timedlock(native_handle(), time.left(), 0)))
				return false;
		}
	}

	std::unique_ptr<wg_mutex, detail::deleter<wg_mutex_close>> handle_;
	repair_function repair_;
};

/* It refers to a wg_cond, which lives in the caller's shared memory and must outlast it. */
class condition
{
public:
	explicit condition(wg_cond &shared) noexcept : cond_(&shared)
	{
	}

	condition(condition &&) noexcept = default;
	condition &operator=(condition &&) noexcept = default;

	template <class Ready> void wait(std::unique_lock<mutex> &lock, Ready ready)
	{
		await(lock, WG_FOREVER, ready);
	}

	/* Unlike the standard's, a timeout leaves the mutex unlocked, and `lock` knows that. */
	template <class Rep, class Period, class Ready>
	[[nodiscard]] bool wait_for(std::unique_lock<mutex> &lock,
	                            std::chrono::duration<Rep, Period> time, Ready ready)
	{
		return await(lock, detail::timeout(time), ready);
	}

	template <class Clock, class Duration, class Ready>
	[[nodiscard]] bool wait_until(std::unique_lock<mutex> &lock,
	                              std::chrono::time_point<Clock, Duration> time, Ready ready)
	{
		return wait_for(lock, detail::until(time), std::move(ready));
	}

	void notify_one()
	{
		detail::check(wg_cond_signal(cond_));
	}

	void notify_all()
	{
		detail::check(wg_cond_broadcast(cond_));
	}

	wg_cond *native_handle() const noexcept
	{
		return cond_;
	}

private:
	/* An exception must not cross the C library, so it ends the wait and is thrown again. */
	template <class Ready> struct predicate {
		Ready &ready;
		std::exception_ptr thrown;

		static int call(void *argument) noexcept
		{
			predicate &self = *static_cast<predicate *>(argument);

			try {
				return self.ready() ? 1 : 0;
			} catch (...) {
				self.thrown = std::current_exception();
				return 1;
			}
		}
	};

	template <class Ready>
	bool await(std::unique_lock<mutex> &lock, std::int64_t timeout, Ready &ready)
	{
		if (!lock.owns_lock())
			detail::check(-EPERM);

		const detail::countdown time(timeout);
		mutex &guard = *lock.release();
		predicate<Ready> test{ready, nullptr};
		int result = WG_OWNER_DIED;

		/* Whatever is thrown from here on leaves the mutex unlocked, until it is adopted.
		 */
		lock = std::unique_lock<mutex>(guard, std::defer_lock);
		while (result == WG_OWNER_DIED) {
			result = wg_cond_wait(cond_, guard.native_handle(), predicate<Ready>::call,
			                      &test, time.left(), 0);
			if (result == -EINVAL)
				guard.unlock();
			if (!guard.finish_lock(result))
				return false;
		}
		lock = std::unique_lock<mutex>(guard, std::adopt_lock);
		if (test.thrown)
			std::rethrow_exception(test.thrown);
		return true;
	}

	wg_cond *cond_;
};

/* wait() and post() are plain P and V. An acquired permit comes back if its holder dies. */
class semaphore
{
public:
	explicit semaphore(const location &where, std::int32_t permits = 0)
		: handle_(detail::make<decltype(handle_)>([&](auto result) {
			  return wg_sem_open(where.name(), where.flags(), where.mode(), permits,
		                             result);
		  }))
	{
	}

	void wait()
	{
		detail::check(wg_sem_wait(native_handle(), WG_FOREVER, 0));
	}

	template <class Rep, class Period>
	[[nodiscard]] bool wait_for(std::chrono::duration<Rep, Period> time)
	{
		return detail::in_time(wg_sem_wait(native_handle(), detail::timeout(time), 0));
	}

	void post(std::int32_t permits = 1)
	{
		detail::check(wg_sem_post(native_handle(), permits));
	}

	void acquire()
	{
		detail::check(wg_sem_acquire(native_handle(), WG_FOREVER, 0));
	}

	[[nodiscard]] bool try_acquire()
	{
		return try_acquire_for(std::chrono::seconds(0));
	}

	template <class Rep, class Period>
	[[nodiscard]] bool try_acquire_for(std::chrono::duration<Rep, Period> time)
	{
		return detail::in_time(wg_sem_acquire(native_handle(), detail::timeout(time), 0));
	}

	void release()
	{
		detail::check(wg_sem_release(native_handle()));
	}

	void acquire_many(std::int32_t permits)
	{
		detail::check(wg_sem_acquire_many(native_handle(), permits, WG_FOREVER, 0));
	}

	[[nodiscard]] bool try_acquire_many(std::int32_t permits)
	{
		return try_acquire_many_for(permits, std::chrono::seconds(0));
	}

	template <class Rep, class Period>
	[[nodiscard]] bool try_acquire_many_for(std::int32_t permits,
	                                        std::chrono::duration<Rep, Period> time)
	{
		return detail::in_time(
			wg_sem_acquire_many(native_handle(), permits, detail::timeout(time), 0));
	}

	void release_many(std::int32_t permits)
	{
		detail::check(wg_sem_release_many(native_handle(), permits));
	}

	void attach()
	{
		detail::check(wg_sem_attach(native_handle()));
	}

	/* The caller closes the descriptor. */
	[[nodiscard]] int export_descriptor()
	{
		return detail::check(wg_sem_export(native_handle()));
	}

	wg_sem *native_handle() const noexcept
	{
		return handle_.get();
	}

private:
	std::unique_ptr<wg_sem, detail::deleter<wg_sem_close>> handle_;
};

/* A lock table. A death is dealt with as by wg::mutex, and the repair is told the index. */
class locks
{
	struct table;

public:
	using repair_function = std::function<void(std::uint32_t index)>;

	/* One lock, for std::scoped_lock and std::unique_lock. It is valid as long as the table. */
	class reference
	{
	public:
		reference(const reference &other) noexcept : reference(other.table_, other.index_)
		{
		}

		/* The table's own never changes, or a swap would give one index another's lock. */
		reference &operator=(const reference &other) noexcept
		{
			if (!is_kept_ && this != &other) {
				table_ = other.table_;
				index_ = other.index_;
			}
			return *this;
		}

		~reference() = default;

		void lock()
		{
			table_->take(index_, WG_FOREVER);
		}

		[[nodiscard]] bool try_lock()
		{
			return try_lock_for(std::chrono::seconds(0));
		}

		template <class Rep, class Period>
		[[nodiscard]] bool try_lock_for(std::chrono::duration<Rep, Period> time)
		{
			return table_->take(index_, detail::timeout(time));
		}

		template <class Clock, class Duration>
		[[nodiscard]] bool try_lock_until(std::chrono::time_point<Clock, Duration> time)
		{
			return try_lock_for(detail::until(time));
		}

		void unlock() noexcept
		{
			wg_locks_unlock(table_->handle.get(), index_);
		}

		void abandon()
		{
			detail::check(wg_locks_abandon(table_->handle.get(), index_));
		}

	private:
		friend class locks;

		reference(table *owner, std::uint32_t index, bool is_kept = false) noexcept
			: table_(owner), index_(index), is_kept_(is_kept)
		{
		}

		table *table_;
		std::uint32_t index_;
		bool is_kept_;
	};

	locks(const location &where, std::uint32_t count, repair_function repair = {})
		: table_(std::make_unique<table>())
	{
		table_->handle = detail::make<decltype(table::handle)>([&](auto result) {
			return wg_locks_open(where.name(), where.flags(), where.mode(), count,
			                     result);
		});
		table_->repair = std::move(repair);
		table_->pages = std::vector<std::atomic<page *>>(size() / page_size + 1);
	}

	std::uint32_t size() const
	{
		return static_cast<std::uint32_t>(detail::check(wg_locks_count(native_handle())));
	}

	void lock(std::uint32_t index)
	{
		state().take(index, WG_FOREVER);
	}

	template <class Rep, class Period>
	[[nodiscard]] bool try_lock_for(std::uint32_t index,
	                                std::chrono::duration<Rep, Period> time)
	{
		return state().take(index, detail::timeout(time));
	}

	void unlock(std::uint32_t index) noexcept
	{
		wg_locks_unlock(native_handle(), index);
	}

	void abandon(std::uint32_t index)
	{
		detail::check(wg_locks_abandon(native_handle(), index));
	}

	/* A guard keeps the address of its lock, so each reference is made once, and kept. */
	reference &operator[](std::uint32_t index)
	{
		table &own = state();

		if (index / page_size >= own.pages.size())
			return own.beyond;

		std::atomic<page *> &slot = own.pages[index / page_size];
		page *found = slot.load();

		if (!found) {
			auto fresh = std::make_unique<page>();

			fresh->reserve(page_size);
			for (std::uint32_t i = 0; i < page_size; i++) {
				fresh->push_back({&own, index / page_size * page_size + i});
				fresh->back().is_kept_ = true;
			}
			if (slot.compare_exchange_strong(found, fresh.get()))
				found = fresh.release();
		}
		return (*found)[index % page_size];
	}

	void attach()
	{
		detail::check(wg_locks_attach(native_handle()));
	}

	/* The caller closes the descriptor. */
	[[nodiscard]] int export_descriptor()
	{
		return detail::check(wg_locks_export(native_handle()));
	}

	wg_locks *native_handle() const noexcept
	{
		return table_ ? table_->handle.get() : nullptr;
	}

private:
	friend class waitset;

	using page = std::vector<reference>;
	static constexpr std::uint32_t page_size = 512;

	struct table {
		std::unique_ptr<wg_locks, detail::deleter<wg_locks_close>> handle;
		repair_function repair;
		std::vector<std::atomic<page *>> pages;
		reference beyond{this, UINT32_MAX, true}; /* locking it throws ERANGE */

		~table()
		{
			for (const std::atomic<page *> &slot : pages)
				delete slot.load();
		}

		bool finish_lock(std::uint32_t index, int result)
		{
			if (result == WG_OWNER_DIED)
				detail::repair(
					repair,
					[&] { return wg_locks_consistent(handle.get(), index); },
					[&] { wg_locks_unlock(handle.get(), index); }, index);
			return detail::in_time(result);
		}

		bool take(std::uint32_t index, std::int64_t timeout)
		{
			return finish_lock(index, wg_locks_lock(handle.get(), index, timeout, 0));
		}
	};

	table &state() const
	{
		detail::check(table_ ? 0 : -EINVAL);
		return *table_;
	}

	std::unique_ptr<table> table_;
};

/*
 * Many waits at once, for an event loop. A report carries the C call's result and throws nothing,
 * so that its cookie is never lost. For an exclusive lock, give that result to finish_lock().
 */
class waitset
{
public:
	struct report {
		void *cookie;
		int result;
	};

	waitset() : handle_(detail::make<decltype(handle_)>(wg_waitset_new))
	{
	}

	void add(group &awaited, void *cookie = nullptr, unsigned flags = 0)
	{
		detail::check(
			wg_waitset_add(native_handle(), awaited.native_handle(), flags, cookie));
	}

	/* This and withdraw() return whether there was anything to take out. */
	bool remove(group &awaited)
	{
		return was_found(wg_waitset_remove(native_handle(), awaited.native_handle()));
	}

	void lock(mutex &wanted, void *cookie = nullptr)
	{
		detail::check(wg_waitset_lock(native_handle(), wanted.native_handle(), 0, cookie));
	}

	void lock_shared(mutex &wanted, void *cookie = nullptr)
	{
		detail::check(wg_waitset_lock(native_handle(), wanted.native_handle(), WG_SHARED,
		                              cookie));
	}

	void lock(locks &table, std::uint32_t index, void *cookie = nullptr)
	{
		detail::check(wg_waitset_lock_index(native_handle(), table.native_handle(), index,
		                                    cookie));
	}

	void acquire(semaphore &wanted, std::int32_t permits = 1, void *cookie = nullptr)
	{
		detail::check(wg_waitset_acquire(native_handle(), wanted.native_handle(), permits,
		                                 cookie));
	}

	bool withdraw(void *cookie)
	{
		return was_found(wg_waitset_withdraw(native_handle(), cookie));
	}

	/* It belongs to the set. */
	int descriptor()
	{
		return detail::check(wg_waitset_fd(native_handle()));
	}

	[[nodiscard]] report next()
	{
		return take(WG_FOREVER).value();
	}

	[[nodiscard]] std::optional<report> try_next()
	{
		return take(0);
	}

	template <class Rep, class Period>
	[[nodiscard]] std::optional<report> try_next_for(std::chrono::duration<Rep, Period> time)
	{
		return take(detail::timeout(time));
	}

	/* These end as lock() does: repaired and held, or with an exception and not held. */
	static void finish_lock(mutex &granted, int result)
	{
		granted.finish_lock(result);
	}

	static void finish_lock(locks &table, std::uint32_t index, int result)
	{
		table.state().finish_lock(index, result);
	}

	wg_waitset *native_handle() const noexcept
	{
		return handle_.get();
	}

private:
	static bool was_found(int result)
	{
		return result != -ENOENT && detail::check(result) == 0;
	}

	std::optional<report> take(std::int64_t timeout)
	{
		report taken{};

		if (!detail::in_time(wg_waitset_next(native_handle(), timeout, 0, &taken.cookie,
		                                     &taken.result)))
			return std::nullopt;
		return taken;
	}

	std::unique_ptr<wg_waitset, detail::deleter<wg_waitset_free>> handle_;
};

} // namespace wg

#endif
