import { z } from 'zod';

const email = z.email('Give an e-mail address').max(254);
const password = z.string('Give a password').max(200);
const newPassword = password.min(8, 'A password needs at least 8 characters');
const device = z.string().trim().max(100, "A device's name may have 100 characters");

export const SignUp = z.object({ email, password: newPassword });
export const Credentials = z.object({ email, password, device: device.optional() });
export const Recipient = z.object({ email });
export const NewPassword = z.object({ token: z.string().optional(), password: newPassword });

export type SignUp = z.infer<typeof SignUp>;
export type Credentials = z.infer<typeof Credentials>;
export type Recipient = z.infer<typeof Recipient>;
export type NewPassword = z.infer<typeof NewPassword>;
